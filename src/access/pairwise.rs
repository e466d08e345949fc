//! The ids by which a client knows a user and a session (OIDC Core, 8).

use crate::cluster::{Cluster, ClusterError};
use crate::crypto::{base64, hash};
use crate::state::client::{Client, SubjectType};
use crate::state::oauth_pairwise;

/// Maps real ids to those that one client sees. With the subject type `public` they are the same.
/// With `pairwise` they are hashed with the cluster's salt and the client's sector, so that clients
/// in different sectors cannot match their users.
pub(crate) struct SubjectMapper(Option<([u8; 32], String)>);

impl SubjectMapper {
    pub(crate) async fn of(cluster: &Cluster, client: &Client) -> Result<Self, ClusterError> {
        if client.subject_type == SubjectType::Public {
            return Ok(Self(None));
        }
        let salt = match oauth_pairwise::salt(cluster.store()) {
            Some(salt) => salt,
            None => {
                cluster.catch_up().await;
                cluster.commit(oauth_pairwise::ensure_salt).await?.0
            }
        };
        Ok(Self(Some((salt, client.sector()))))
    }

    pub(crate) fn is_pairwise(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn subject(&self, sub: &str) -> String {
        self.name(b"sub", sub)
    }

    pub(crate) fn session(&self, id: &str) -> String {
        self.name(b"sid", id)
    }

    fn name(&self, kind: &[u8], id: &str) -> String {
        match &self.0 {
            None => id.to_owned(),
            Some((salt, sector)) => {
                base64::encode(hash::mac(salt, &[kind, sector.as_bytes(), id.as_bytes()]))
            }
        }
    }
}
