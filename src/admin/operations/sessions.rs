//! Operations on browser sessions and refresh families.

use serde::Serialize;
use utoipa::ToSchema;

use super::Written;
use super::list::{List, Query};
use super::time::Time;
use crate::admin::actor::{Actor, SESSIONS_READ, SESSIONS_WRITE, holds_more};
use crate::cluster::Cluster;
use crate::directory::Directory;
use crate::login::ApiError;
use crate::state::client::Clients;
use crate::state::family::{self, TokenFamily};
use crate::state::revocation::Dependencies;
use crate::state::{session, text};
use crate::store::{Entity, Stored, Txn};

#[derive(Clone)]
pub(in crate::admin) struct SessionOps {
    pub(super) clients: Clients,
    pub(super) cluster: Cluster,
    pub(super) directory: Directory,
}

#[derive(Serialize, ToSchema)]
pub(in crate::admin) struct Session {
    pub(in crate::admin) id: String,
    pub(in crate::admin) username: String,
    pub(in crate::admin) sub: String,
    pub(in crate::admin) created_at: Time,
    pub(in crate::admin) expires_at: Time,
    /// How the user signed in (RFC 8176).
    pub(in crate::admin) amr: Vec<String>,
    pub(in crate::admin) address: String,
    pub(in crate::admin) user_agent: String,
    /// Where it began. It is good on every node.
    pub(in crate::admin) node_id: String,
}

/// A refresh token with all its predecessors.
#[derive(Serialize, ToSchema)]
pub(in crate::admin) struct RefreshFamily {
    pub(in crate::admin) id: String,
    pub(in crate::admin) username: String,
    pub(in crate::admin) sub: String,
    pub(in crate::admin) client_id: String,
    pub(in crate::admin) client_name: String,
    pub(in crate::admin) scope: String,
    /// Whether it outlives the session in which it began.
    pub(in crate::admin) offline: bool,
    pub(in crate::admin) created_at: Time,
    /// When it expires at the latest. It expires sooner if it is not used.
    pub(in crate::admin) expires_at: Option<Time>,
}

impl SessionOps {
    pub(in crate::admin) async fn sessions(
        &self,
        actor: &Actor,
        query: &Query,
    ) -> Result<List<Session>, ApiError> {
        actor.require(SESSIONS_READ)?;
        let (owns, search) = (self.owner_filter(query).await?, query.search());
        let keep = move |session: &Stored<session::Session>| {
            owns(&session.subject.sub, &session.username)
                && search.finds([&session.username, &session.address, &session.node_id])
        };
        let found =
            session::list(self.cluster.store(), query.after(), query.to_fetch()?, keep).await?;
        query.page(
            found
                .into_iter()
                .map(|session| (session.key.clone(), session.into())),
        )
    }

    pub(in crate::admin) async fn families(
        &self,
        actor: &Actor,
        query: &Query,
    ) -> Result<List<RefreshFamily>, ApiError> {
        actor.require(SESSIONS_READ)?;
        let (owns, search) = (self.owner_filter(query).await?, query.search());
        let clients = self.clients.clone();
        let keep = move |family: &TokenFamily| {
            owns(family.sub(), &family.username)
                && search.finds([
                    &family.username,
                    family.client_id(),
                    &client_name(&clients, family),
                ])
        };
        let found =
            family::list(self.cluster.store(), query.after(), query.to_fetch()?, keep).await?;
        query.page(
            found
                .into_iter()
                .map(|family| (family.key.clone(), self.view(family))),
        )
    }

    pub(in crate::admin) async fn session(
        &self,
        actor: &Actor,
        id: &str,
    ) -> Result<Session, ApiError> {
        actor.require(SESSIONS_READ)?;
        let found = self.find::<session::Session>(id).await?;
        self.check_live(&session::dependencies(id, &found.subject))?;
        Ok(found.into())
    }

    pub(in crate::admin) async fn family(
        &self,
        actor: &Actor,
        id: &str,
    ) -> Result<RefreshFamily, ApiError> {
        actor.require(SESSIONS_READ)?;
        let found = self.find::<TokenFamily>(id).await?;
        self.check_live(&found.dependencies)?;
        Ok(self.view(found))
    }

    pub(in crate::admin) async fn end_session(&self, actor: &Actor, id: &str) -> Written<()> {
        actor.require(SESSIONS_WRITE)?;
        let Stored { key, value, .. } = self.find::<session::Session>(id).await?;
        self.may_end(actor, &value.subject.sub).await?;
        let record = actor.recorder("session.revoke", &value.username, &format!("session {id}"));
        self.end(
            &session::dependencies(id, &value.subject),
            record,
            move |txn| session::end(txn, &key),
        )
        .await
    }

    pub(in crate::admin) async fn end_family(&self, actor: &Actor, id: &str) -> Written<()> {
        actor.require(SESSIONS_WRITE)?;
        let Stored { key, value, .. } = self.find::<TokenFamily>(id).await?;
        self.may_end(actor, value.sub()).await?;
        let record = actor.recorder(
            "refresh_family.revoke",
            &value.username,
            &format!("client {}", value.client_id()),
        );
        self.end(&value.dependencies, record, move |txn| {
            family::revoke(txn, &key)
        })
        .await
    }

    /// Writes the revocation even if it exists already, so that in `strict` a retry keeps failing
    /// until a majority has stored it.
    async fn end<T>(
        &self,
        dependencies: &Dependencies,
        record: impl FnOnce(&mut Txn<'_>) + Send + 'static,
        revoke: impl FnOnce(&mut Txn<'_>) -> T + Send + 'static,
    ) -> Written<()> {
        let was_live = self.check_live(dependencies);
        let end = move |txn: &mut Txn<'_>| {
            revoke(txn);
            was_live.map(|()| record(txn))
        };
        let (outcome, replicas) = self.cluster.revoke(end).await?;
        Ok((outcome?, replicas))
    }

    fn check_live(&self, dependencies: &Dependencies) -> Result<(), ApiError> {
        dependencies
            .check(self.cluster.store())
            .map_err(|cause| ApiError::not_found(format!("That is over already: {cause}.")))
    }

    /// Whether the actor may end this user's sessions. The console asks this too. For a full
    /// administrator it does not ask the directory, so it works while that is down.
    pub(in crate::admin) async fn may_end(&self, actor: &Actor, sub: &str) -> Result<(), ApiError> {
        actor.require(SESSIONS_WRITE)?;
        if actor.holds_everything() {
            return Ok(());
        }
        match self.directory.find_by_sub(sub).await? {
            Some(user) if !actor.covers_groups(&user.groups) => Err(holds_more(&user.username)),
            _ => Ok(()),
        }
    }

    fn view(&self, family: Stored<TokenFamily>) -> RefreshFamily {
        RefreshFamily {
            sub: family.sub().to_owned(),
            client_id: family.client_id().to_owned(),
            client_name: client_name(&self.clients, &family),
            offline: family.is_offline(),
            created_at: Time(family.created_at_ms),
            expires_at: family.expires_at_ms.map(Time),
            id: family.key,
            username: family.value.username,
            scope: family.value.scope,
        }
    }

    /// Looks on the peers too, because the record may have been created a moment ago on another
    /// node.
    async fn find<T: Entity>(&self, id: &str) -> Result<Stored<T>, ApiError> {
        if let Some(found) = self.cluster.store().get(id).await? {
            return Ok(found);
        }
        self.cluster.catch_up().await;
        let found = self.cluster.store().get(id).await?;
        found.ok_or_else(|| {
            ApiError::not_found(format!("Nothing has the id {id:?}. It may have expired."))
        })
    }

    /// Matches a user's records by `sub`, which still works after a rename, and by the recorded
    /// name, which still works after the user is deleted.
    async fn owner_filter(
        &self,
        query: &Query,
    ) -> Result<impl Fn(&str, &str) -> bool + Send + use<>, ApiError> {
        let name = query.username.as_deref().map(text::folded);
        let user = match &name {
            Some(name) => self.directory.find_by_name(name).await?,
            None => None,
        };
        Ok(move |sub: &str, username: &str| {
            name.as_ref().is_none_or(|name| name == username)
                || user.as_ref().is_some_and(|user| user.sub == sub)
        })
    }
}

impl From<Stored<session::Session>> for Session {
    fn from(Stored { key, value, .. }: Stored<session::Session>) -> Self {
        Self {
            id: key,
            username: value.username,
            sub: value.subject.sub,
            created_at: Time(value.began_at_ms),
            expires_at: Time(value.expires_at_ms),
            amr: value.amr,
            address: value.address,
            user_agent: value.user_agent,
            node_id: value.node_id,
        }
    }
}

fn client_name(clients: &Clients, family: &TokenFamily) -> String {
    let client = clients.get(family.client_id());
    client
        .as_ref()
        .map_or(family.client_id(), |client| client.name())
        .to_owned()
}
