//! Operations on the keys that sign tokens, and on the wrapping key.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Written;
use super::list::{List, Query};
use super::time::Time;
use crate::admin::actor::{Actor, KEYS_READ, KEYS_ROTATE, KEYS_WRITE};
use crate::cluster::token_keys::{KeyInfo, KeyState};
use crate::cluster::{Cluster, TokenKeys};
use crate::crypto::seal::WrappingKey;
use crate::login::ApiError;

#[derive(Clone)]
pub(in crate::admin) struct KeyOps {
    pub(super) cluster: Cluster,
    pub(super) keys: TokenKeys,
}

#[derive(Serialize, ToSchema)]
pub(in crate::admin) struct SigningKey {
    pub(in crate::admin) kid: String,
    pub(in crate::admin) alg: String,
    /// The only node that holds the private key.
    pub(in crate::admin) node_id: String,
    /// `pending`, `active` or `retired`.
    #[schema(value_type = String)]
    pub(in crate::admin) state: KeyState,
    pub(in crate::admin) created_at: Time,
    pub(in crate::admin) activates_at: Time,
    /// When a retired key leaves `/jwks`.
    pub(in crate::admin) expires_at: Option<Time>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(in crate::admin) struct Rotation {
    /// Sign with the new keys at once, before applications have fetched them.
    pub(in crate::admin) immediate: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(in crate::admin) struct NewClusterKey {
    /// 32 random bytes, in base64url.
    #[schema(format = Password)]
    key: String,
    /// Sign nobody out: the old key opens what it sealed until that expires.
    #[serde(default)]
    keep_previous: bool,
}

#[derive(Serialize, ToSchema)]
pub(in crate::admin) struct ClusterKey {
    /// As `/api/gossip/stats` shows it.
    wrapping_key_id: String,
}

impl KeyOps {
    pub(in crate::admin) fn list(
        &self,
        actor: &Actor,
        query: &Query,
    ) -> Result<List<SigningKey>, ApiError> {
        actor.require(KEYS_READ)?;
        let search = query.search();
        let keys = self
            .all()
            .filter(|key| search.finds([&key.kid, &key.alg, &key.node_id]));
        query.page_of(keys, |key| {
            format!(
                "{} {} {:016x} {}",
                key.node_id, key.alg, key.created_at.0, key.kid
            )
        })
    }

    /// Returns this node's new keys. The other nodes create theirs when the request reaches them.
    pub(in crate::admin) async fn rotate(
        &self,
        actor: &Actor,
        Rotation { immediate }: Rotation,
    ) -> Written<Vec<SigningKey>> {
        actor.require(KEYS_WRITE)?;
        let record = actor.recorder(
            "signing_key.rotate",
            "all nodes",
            &format!("immediate={immediate}"),
        );
        let replicas = self
            .keys
            .rotate(immediate, record)
            .await
            .map_err(unavailable)?;
        Ok((
            self.all()
                .filter(|key| key.node_id == actor.node_id)
                .collect(),
            replicas,
        ))
    }

    pub(in crate::admin) async fn withdraw(&self, actor: &Actor, kid: &str) -> Written<()> {
        actor.require(KEYS_WRITE)?;
        let withdrawn = self
            .keys
            .withdraw(kid, actor.recorder("signing_key.withdraw", kid, ""))
            .await;
        let replicas = withdrawn.map_err(unavailable)?;
        Ok((
            (),
            replicas
                .ok_or_else(|| ApiError::not_found(format!("There is no signing key {kid:?}.")))?,
        ))
    }

    pub(in crate::admin) async fn put_cluster_key(
        &self,
        actor: &Actor,
        request: NewClusterKey,
    ) -> Written<ClusterKey> {
        actor.require(KEYS_ROTATE)?;
        let key = WrappingKey::parse(&request.key)
            .map_err(|cause| ApiError::bad_request(format!("`key`: {cause}.")))?;
        let (wrapping_key_id, keep_previous) = (key.id().to_string(), request.keep_previous);
        let record = actor.recorder(
            "cluster_key.replace",
            &wrapping_key_id,
            &format!("keep_previous={keep_previous}"),
        );
        let replicas = self
            .cluster
            .put_wrapping_key(key, keep_previous, record)
            .await?;
        Ok((ClusterKey { wrapping_key_id }, replicas))
    }

    /// Answers a request that sends the current key again. It needs no sign-in, because it changes
    /// nothing, and it compares only the key's id, which is public.
    pub(in crate::admin) fn if_current(&self, request: &NewClusterKey) -> Option<ClusterKey> {
        let id = WrappingKey::parse(&request.key).ok()?.id();
        (self.cluster.wrapping_key_id() == Some(id)).then(|| ClusterKey {
            wrapping_key_id: id.to_string(),
        })
    }

    fn all(&self) -> impl Iterator<Item = SigningKey> {
        self.keys.list().into_iter().map(|key: KeyInfo| SigningKey {
            kid: key.kid,
            alg: key.algorithm.to_string(),
            node_id: key.node_id,
            state: key.state,
            created_at: Time(key.created_at_ms),
            activates_at: Time(key.activates_at_ms),
            expires_at: key.expires_at_ms.map(Time),
        })
    }
}

fn unavailable(cause: impl std::fmt::Display) -> ApiError {
    ApiError::unavailable(cause.to_string())
}
