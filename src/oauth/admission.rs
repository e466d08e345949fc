//! Whether a code, token or pass is valid now. [`Admission::check`] is the one place that decides
//! this, wherever the credential is presented, and it knows nothing of any protocol.

use std::sync::Arc;

use crate::cluster::Cluster;
use crate::directory::{Directory, Unavailable, User};
use crate::state::client::{Client, Clients};
use crate::state::revocation::{Dependencies, Revoked};

#[derive(Clone)]
pub(crate) struct Admission {
    pub(super) cluster: Cluster,
    pub(super) clients: Clients,
    pub(super) directory: Directory,
}

/// What a credential says of itself. The caller has verified its signature or its seal.
pub(crate) struct Credential<'a> {
    pub(crate) dependencies: &'a Dependencies,
    /// What the tokens that were exchanged for this one depended on.
    pub(crate) parents: &'a [Dependencies],
    pub(crate) expires_at_ms: u64,
    /// Whether its user proved a second factor.
    pub(crate) multi_factor: bool,
    pub(crate) scope: &'a str,
    /// The session that it may outlive only while its client has `offline_access`.
    pub(crate) outlives: Option<Outlived<'a>>,
}

pub(crate) struct Outlived<'a> {
    pub(crate) session: &'a Dependencies,
    pub(crate) expires_at_ms: u64,
}

/// Proof that a credential was valid during this request. Only [`Admission::check`] makes one.
pub(crate) struct Admitted {
    client: Client,
    user: Option<Arc<User>>,
    lost_scopes: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("it has expired")]
    Expired,
    #[error(transparent)]
    Revoked(#[from] Revoked),
    #[error("the user is disabled or was deleted")]
    UserGone,
    #[error("the client demands a second factor")]
    SecondFactorMissing,
    #[error("the user may not use this client")]
    NotAllowed,
    /// Nothing was decided, and the credential may be presented again.
    #[error("the directory is not available")]
    Unavailable(#[from] Unavailable),
}

impl Admission {
    /// Judges a credential by the revocations, the clients and the users as they are now. A token
    /// that came from an exchange is valid only while each of its parents would be.
    ///
    /// A valid credential costs no read from disk, and one without a user does not allocate.
    pub(crate) async fn check(&self, credential: &Credential<'_>) -> Result<Admitted, Refusal> {
        let store = self.cluster.store();
        if store.now_ms() >= credential.expires_at_ms {
            return Err(Refusal::Expired);
        }
        let mut admitted = self.check_one(credential, credential.dependencies).await?;
        for parent in credential.parents {
            let parent = Box::pin(self.check_one(credential, parent)).await?;
            admitted.lost_scopes.extend(parent.lost_scopes);
        }
        if let Some(outlived) = &credential.outlives
            && !admitted.client.may_be_offline()
        {
            outlived.session.check(store)?;
            if store.now_ms() >= outlived.expires_at_ms {
                return Err(Revoked::Session.into());
            }
        }
        Ok(admitted)
    }

    async fn check_one(
        &self,
        credential: &Credential<'_>,
        dependencies: &Dependencies,
    ) -> Result<Admitted, Refusal> {
        dependencies.check(self.cluster.store())?;
        let client = self.owner(dependencies).await.ok_or(Revoked::Client)?;
        let mut user = None;
        if dependencies.subject.is_some() {
            user = Some(Box::pin(self.check_user(credential, dependencies, &client)).await?);
        }
        let scopes = credential.scope.split_ascii_whitespace();
        let lost = scopes.filter(|name| !client.has_scope(name));
        Ok(Admitted {
            lost_scopes: lost.map(str::to_owned).collect(),
            client,
            user,
        })
    }

    async fn check_user(
        &self,
        credential: &Credential<'_>,
        dependencies: &Dependencies,
        client: &Client,
    ) -> Result<Arc<User>, Refusal> {
        let user = self.user(dependencies).await?.ok_or(Refusal::UserGone)?;
        if client.require_second_factor && !credential.multi_factor {
            return Err(Refusal::SecondFactorMissing);
        }
        if !self.admits(client, &user).await? {
            return Err(Refusal::NotAllowed);
        }
        Ok(user)
    }

    /// A client by its id, even if another node has only just made it.
    pub(super) async fn client(&self, id: &str) -> Option<Client> {
        if let Some(client) = self.clients.get(id) {
            return Some(client);
        }
        Box::pin(self.cluster.catch_up()).await;
        self.clients.get(id)
    }

    /// The client that something was issued to, unless it was deleted since.
    pub(super) async fn owner(&self, dependencies: &Dependencies) -> Option<Client> {
        let (id, _) = dependencies.client.as_ref()?;
        if let Some(client) = self.clients.owner(dependencies) {
            return Some(client);
        }
        dependencies.check(self.cluster.store()).ok()?;
        Box::pin(self.cluster.catch_up()).await;
        self.clients
            .get(id)
            .filter(|client| client.owns(dependencies))
    }

    /// The user behind a credential, if they may still sign in.
    async fn user(&self, dependencies: &Dependencies) -> Result<Option<Arc<User>>, Unavailable> {
        let Some(subject) = &dependencies.subject else {
            return Ok(None);
        };
        if let Some(user) = self.directory.active(&subject.sub).await? {
            return Ok(Some(user));
        }
        self.cluster.catch_up().await;
        self.directory.active(&subject.sub).await
    }

    /// The client's access rules, which also hold at sign-in, before there is a credential.
    pub(super) async fn admits(&self, client: &Client, user: &User) -> Result<bool, Unavailable> {
        let allowed = &client.allowed_groups;
        if !allowed.is_empty() && !user.is_in_any(allowed) {
            return Ok(false);
        }
        let Some(service) = &client.hbac_service else {
            return Ok(true);
        };
        let host = client.hbac_host.as_deref();
        self.directory.hbac_admits(user, service, host).await
    }
}

impl Admitted {
    pub(crate) fn client(&self) -> &Client {
        &self.client
    }

    /// `None` for a token that a client got for itself.
    pub(crate) fn user(&self) -> Option<&Arc<User>> {
        self.user.as_ref()
    }

    /// Whether the credential has a scope that its client, or a parent's, may no longer have.
    pub(crate) fn has_lost(&self, scope: &str) -> bool {
        self.lost_scopes.iter().any(|lost| lost == scope)
    }
}

/// For a caller that does not say why a credential is refused, but must report an outage.
pub(super) fn if_valid<T>(checked: Result<T, Refusal>) -> Result<Option<T>, Unavailable> {
    match checked {
        Ok(valid) => Ok(Some(valid)),
        Err(Refusal::Unavailable(cause)) => Err(cause),
        Err(_) => Ok(None),
    }
}
