//! Who may use a client. The same rules hold at sign-in and wherever a token is issued or renewed.

use std::sync::Arc;

use super::error::{OAuthError, Result};
use crate::cluster::Cluster;
use crate::directory::{Directory, User};
use crate::login::ACR_MULTI_FACTOR;
use crate::state::client::{Client, Clients};
use crate::state::revocation::Standing;

#[derive(Clone)]
pub(super) struct Admission {
    pub(super) cluster: Cluster,
    pub(super) clients: Clients,
    pub(super) directory: Directory,
}

impl Admission {
    /// A client by its id, even if another node has only just made it.
    pub(super) async fn client(&self, id: &str) -> Option<Client> {
        if let Some(client) = self.clients.get(id) {
            return Some(client);
        }
        Box::pin(self.cluster.catch_up()).await;
        self.clients.get(id)
    }

    /// The client that something was issued to, unless it was deleted since.
    pub(super) async fn owner(&self, standing: &Standing) -> Option<Client> {
        let (id, _) = standing.client.as_ref()?;
        if let Some(client) = self.clients.owner(standing) {
            return Some(client);
        }
        standing.check(self.cluster.store()).ok()?;
        Box::pin(self.cluster.catch_up()).await;
        self.clients.get(id).filter(|client| client.owns(standing))
    }

    /// The user behind a credential, if they may still sign in.
    pub(super) async fn user(&self, standing: &Standing) -> Result<Option<Arc<User>>> {
        let Some(subject) = &standing.subject else {
            return Ok(None);
        };
        if let Some(user) = self.directory.active(&subject.sub).await? {
            return Ok(Some(user));
        }
        self.cluster.catch_up().await;
        Ok(self.directory.active(&subject.sub).await?)
    }

    /// The same, if the client's access rules still admit them.
    pub(super) async fn admitted_user(
        &self,
        client: &Client,
        standing: &Standing,
    ) -> Result<Option<Arc<User>>> {
        Ok(match self.user(standing).await? {
            Some(user) if self.admits(client, &user).await? => Some(user),
            _ => None,
        })
    }

    /// The user behind a grant, if they may still use the client. `acr` is how they signed in.
    pub(super) async fn readmit(
        &self,
        client: &Client,
        standing: &Standing,
        acr: &str,
    ) -> Result<Arc<User>> {
        let user = (self.user(standing).await?)
            .ok_or_else(|| OAuthError::invalid_grant("the user is disabled or was deleted"))?;
        if client.require_second_factor && acr != ACR_MULTI_FACTOR {
            return Err(OAuthError::invalid_grant(
                "the client demands a second factor",
            ));
        }
        if !self.admits(client, &user).await? {
            return Err(OAuthError::invalid_grant(
                "the user may not use this client",
            ));
        }
        Ok(user)
    }

    pub(super) async fn admits(&self, client: &Client, user: &User) -> Result<bool> {
        let allowed = &client.allowed_groups;
        if !allowed.is_empty() && !allowed.iter().any(|group| user.groups.contains(group)) {
            return Ok(false);
        }
        let Some(service) = &client.hbac_service else {
            return Ok(true);
        };
        let host = client.hbac_host.as_deref();
        Ok(self.directory.hbac_admits(user, service, host).await?)
    }
}
