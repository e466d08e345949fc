//! Operations on local users, and the two that also reach directory users.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::list::{List, Query};
use super::{Written, repeat_deletion};
use crate::admin::actor::{
    Actor, SESSIONS_WRITE, USERS_READ, USERS_WRITE, grants_more, holds_more,
};
use crate::cluster::Cluster;
use crate::directory::{self, Directory, PasswordError};
use crate::login::ApiError;
use crate::state::factor::{self, Factors};
use crate::state::revocation::revoke_subject;
use crate::state::user::{self, Changes, LocalUser, NewUser, UserError};
use crate::store::{Stored, Txn};

#[derive(Clone)]
pub(in crate::admin) struct UserOps {
    pub(super) cluster: Cluster,
    pub(super) directory: Directory,
}

#[derive(Serialize, ToSchema)]
pub(in crate::admin) struct User {
    pub(in crate::admin) username: String,
    /// Stable, and never reused.
    pub(in crate::admin) sub: String,
    pub(in crate::admin) name: Option<String>,
    pub(in crate::admin) email: Option<String>,
    pub(in crate::admin) groups: Vec<String>,
    pub(in crate::admin) disabled: bool,
    /// Whether the user has a passkey or one-time codes.
    pub(in crate::admin) second_factor: bool,
}

/// A field that is left out stays as it is. `null` removes a name or a mail address.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(in crate::admin) struct UserFields {
    /// Needed for a new user, and never changed.
    pub(in crate::admin) username: Option<String>,
    /// Setting it ends the user's sessions and refresh tokens.
    #[schema(format = Password)]
    pub(in crate::admin) password: Option<String>,
    #[serde(deserialize_with = "present")]
    pub(in crate::admin) name: Option<Option<String>>,
    #[serde(deserialize_with = "present")]
    pub(in crate::admin) email: Option<Option<String>>,
    pub(in crate::admin) groups: Option<Vec<String>>,
    pub(in crate::admin) disabled: Option<bool>,
    /// If given, the change is made only if the name still belongs to this user.
    pub(in crate::admin) sub: Option<String>,
    /// Ignored, so that what was read can be sent back.
    #[serde(rename = "second_factor")]
    pub(in crate::admin) _second_factor: Option<bool>,
}

impl UserOps {
    pub(in crate::admin) fn list(
        &self,
        actor: &Actor,
        query: &Query,
    ) -> Result<List<User>, ApiError> {
        actor.require(USERS_READ)?;
        let search = query.search();
        let mut users = self.directory.local_users();
        users.retain(|user| {
            search.finds(
                [&user.username]
                    .into_iter()
                    .chain(&user.name)
                    .chain(&user.email)
                    .chain(&user.groups),
            )
        });
        Ok(query
            .page_of(users, |user| user.username.clone())?
            .map(|user| self.view(&user)))
    }

    pub(in crate::admin) fn get(&self, actor: &Actor, name: &str) -> Result<User, ApiError> {
        actor.require(USERS_READ)?;
        let user = self.directory.local_user(name);
        Ok(self.view(&*user.ok_or_else(|| explain(name, UserError::NotFound))?))
    }

    pub(in crate::admin) async fn create(
        &self,
        actor: &Actor,
        fields: UserFields,
    ) -> Written<User> {
        actor.require(USERS_WRITE)?;
        let name = user::key(
            &fields
                .username
                .ok_or_else(|| ApiError::bad_request("A new user needs a `username`."))?,
        );
        let groups = fields.groups.unwrap_or_default();
        if !actor.covers_groups(&groups) {
            return Err(grants_more("groups"));
        }
        // A local user would hide the directory's user of the same name.
        if self.directory.find_by_name(&name).await?.is_some() {
            return Err(explain(&name, UserError::Exists));
        }
        let (author, detail) = (actor.clone(), format!("groups={groups:?}"));
        let new = NewUser {
            username: name.clone(),
            password_hash: self.hash(fields.password).await?,
            name: fields.name.flatten(),
            email: fields.email.flatten(),
            groups,
            disabled: fields.disabled.unwrap_or_default(),
        };
        let create = move |txn: &mut Txn<'_>| {
            user::create(txn, new).inspect(|name| author.record(txn, "user.create", name, &detail))
        };
        let (outcome, replicas) = self.cluster.commit(create).await?;
        Ok((
            self.get(actor, &outcome.map_err(|error| explain(&name, error))?)?,
            replicas,
        ))
    }

    pub(in crate::admin) async fn update(
        &self,
        actor: &Actor,
        name: &str,
        fields: UserFields,
    ) -> Written<User> {
        actor.require(USERS_WRITE)?;
        let name = self.get(actor, name)?.username;
        if fields
            .username
            .is_some_and(|given| user::key(&given) != name)
        {
            return Err(ApiError::bad_request("`username` cannot be changed."));
        }
        if fields
            .groups
            .as_ref()
            .is_some_and(|groups| !actor.covers_groups(groups))
        {
            return Err(grants_more("groups"));
        }
        let changes = Changes {
            password_hash: self.hash(fields.password).await?,
            name: fields.name,
            email: fields.email,
            groups: fields.groups,
            disabled: fields.disabled,
        };
        let ends_sessions = changes.password_hash.is_some() || changes.disabled == Some(true);
        let (author, key, sub) = (actor.clone(), name.clone(), fields.sub);
        let update = move |txn: &mut Txn<'_>| {
            let before = held(txn, &author, &key)?;
            if sub.is_some_and(|sub| sub != before.sub) {
                return Err(ApiError::conflict(format!(
                    "`sub` is not that of {key}, who may have been deleted and created again."
                )));
            }
            user::update(txn, &key, changes).map_err(|error| explain(&key, error))?;
            let after = txn.get::<LocalUser>(&key);
            if let Some(detail) = after.and_then(|after| describe(&before, &after)) {
                author.record(txn, "user.update", &key, &detail);
            }
            Ok(())
        };
        let (outcome, replicas) = if ends_sessions {
            self.cluster.revoke(update).await?
        } else {
            self.cluster.commit(update).await?
        };
        Ok((outcome.and_then(|()| self.get(actor, &name))?, replicas))
    }

    pub(in crate::admin) async fn delete(&self, actor: &Actor, name: &str) -> Written<()> {
        actor.require(USERS_WRITE)?;
        let (actor, name) = (actor.clone(), user::key(name));
        let delete = move |txn: &mut Txn<'_>| {
            repeat_deletion::<LocalUser>(txn, &name);
            let user = held(txn, &actor, &name)?;
            user::delete(txn, &name).map_err(|error| explain(&name, error))?;
            factor::reset(txn, &user.sub);
            actor.record(txn, "user.delete", &name, "");
            Ok::<_, ApiError>(())
        };
        let (outcome, replicas) = self.cluster.revoke(delete).await?;
        Ok((outcome?, replicas))
    }

    /// Ends every session and refresh family of a local or directory user.
    pub(in crate::admin) async fn revoke(&self, actor: &Actor, name: &str) -> Written<String> {
        actor
            .require(USERS_WRITE)
            .or_else(|_| actor.require(SESSIONS_WRITE))?;
        let user = self.anyone(actor, name).await?;
        let (record, username) = (
            actor.recorder("user.revoke", &user.username, ""),
            user.username.clone(),
        );
        let revoke = move |txn: &mut Txn<'_>| {
            revoke_subject(txn, &user.sub);
            record(txn);
            username
        };
        Ok(self.cluster.revoke(revoke).await?)
    }

    /// Removes the passkeys and one-time codes that Kith holds for a local or directory user.
    pub(in crate::admin) async fn reset_factors(&self, actor: &Actor, name: &str) -> Written<()> {
        actor.require(USERS_WRITE)?;
        let user = self.anyone(actor, name).await?;
        if actor.is_user(&user.username) {
            return Err(ApiError::forbidden(
                "Change your own second factors at /ui/account, which asks you to confirm who you are.",
            ));
        }
        let record = actor.recorder("user.reset_factors", &user.username, "");
        let reset = move |txn: &mut Txn<'_>| {
            factor::reset(txn, &user.sub);
            record(txn);
        };
        Ok(self.cluster.revoke(reset).await?)
    }

    async fn anyone(&self, actor: &Actor, name: &str) -> Result<Arc<directory::User>, ApiError> {
        match self.directory.find_by_name(name).await? {
            None => Err(ApiError::not_found(format!("There is no user {name:?}."))),
            Some(user) if !actor.covers_groups(&user.groups) => Err(holds_more(&user.username)),
            Some(user) => Ok(user),
        }
    }

    async fn hash(&self, password: Option<String>) -> Result<Option<String>, ApiError> {
        let Some(password) = password else {
            return Ok(None);
        };
        match self.directory.hash_password(&password).await {
            Ok(hash) => Ok(Some(hash)),
            Err(PasswordError::Unavailable(cause)) => Err(cause.into()),
            Err(refused) => Err(ApiError::bad_request(refused.to_string())),
        }
    }

    fn view(&self, user: &directory::User) -> User {
        User {
            username: user.username.clone(),
            sub: user.sub.clone(),
            name: user.name.clone(),
            email: user.email.clone(),
            groups: user.groups.clone(),
            disabled: !user.active,
            second_factor: Factors::of(self.cluster.store(), &user.sub).any(),
        }
    }
}

/// The console asks this too, to offer only what would work.
pub(in crate::admin) fn may_change(
    actor: &Actor,
    name: &str,
    groups: &[String],
) -> Result<(), ApiError> {
    actor.require(USERS_WRITE)?;
    if actor.covers_groups(groups) {
        Ok(())
    } else {
        Err(holds_more(name))
    }
}

/// Judged inside the commit, where nobody can promote the user between the check and the change.
fn held(txn: &Txn<'_>, actor: &Actor, name: &str) -> Result<Stored<LocalUser>, ApiError> {
    let user = txn
        .get::<LocalUser>(name)
        .ok_or_else(|| explain(name, UserError::NotFound))?;
    may_change(actor, name, &user.groups).map(|()| user)
}

fn describe(before: &LocalUser, after: &LocalUser) -> Option<String> {
    let fields = [
        (
            before.password_hash != after.password_hash,
            "password".to_owned(),
        ),
        (before.name != after.name, "name".to_owned()),
        (before.email != after.email, "email".to_owned()),
        (
            before.disabled != after.disabled,
            format!("disabled={}", after.disabled),
        ),
        (
            before.groups != after.groups,
            format!("groups={:?}", after.groups),
        ),
    ];
    let changed: Vec<_> = fields
        .into_iter()
        .filter_map(|(changed, text)| changed.then_some(text))
        .collect();
    (!changed.is_empty()).then(|| changed.join(", "))
}

fn explain(name: &str, error: UserError) -> ApiError {
    match error {
        UserError::Invalid(cause) => ApiError::bad_request(cause),
        UserError::Exists => ApiError::conflict(format!("There is a user {name:?} already.")),
        UserError::NotFound => ApiError::not_found(format!("There is no local user {name:?}.")),
        UserError::BuiltIn => ApiError::conflict(error.to_string()),
    }
}

/// Tells `null` from a field that was left out.
fn present<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(input).map(Some)
}
