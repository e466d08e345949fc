//! Signing and verifying tokens, and what an administrator can do to the keys.

use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned};

use super::{
    private_keys::{self, PrivateKeys},
    schedule::Key,
    view::{KeyInfo, KeyState, View},
};
use crate::{
    cluster::{error::ClusterError, modes::Replicas, service::Cluster},
    config::Live,
    crypto::jwt::{Algorithm, JwtError, Unverified},
    state::{
        maps::{MEMBERS, REMOVALS, SIGNING_KEYS},
        signing_key::SigningKey,
    },
    store::{NodeKey, StoreError, Txn},
};

/// Bounds how long a change that no map's version shows, such as a new allowlist, goes unnoticed.
const MAX_VIEW_AGE_MS: u64 = 1000;
/// A `kid` is a SHA-256 thumbprint in base64url.
const KID_CHARS: usize = 43;

#[derive(Clone)]
pub(crate) struct TokenKeys(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub(super) cluster: Cluster,
    pub(super) config: Live,
    access_token_algorithm: Algorithm,
    id_token_algorithm: Algorithm,
    pub(super) private_keys: ArcSwap<PrivateKeys>,
    view: ArcSwap<Cached>,
    /// Locked for the whole of `reconcile`, so that two calls never make the same key twice.
    pub(super) extra: tokio::sync::Mutex<ExtraAlgorithms>,
}

/// A view, and what it was made from.
#[derive(Default)]
pub(super) struct Cached {
    pub(super) keys: View,
    versions: [u64; 3],
    pub(super) private_keys: Arc<PrivateKeys>,
    valid_ms: std::ops::Range<u64>,
}

/// The algorithms that the node needs keys for, besides the two that are configured.
#[derive(Default)]
pub(super) struct ExtraAlgorithms {
    /// The algorithms that clients have chosen. It is `None` until the clients have been read, and
    /// no key is retired before then.
    pub(super) chosen: Option<Vec<Algorithm>>,
    pub(super) demanded: Vec<(Algorithm, u64)>,
}

/// The claims of a token that a trusted key signed. Their expiry, issuer and revocations are unchecked.
pub(crate) struct Verified<T> {
    pub(crate) kid: String,
    pub(crate) claims: T,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum KeysError {
    #[error(transparent)]
    Cluster(#[from] ClusterError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Jwt(#[from] JwtError),
    #[error("the signing key was not ready; try again")]
    Interrupted,
}

impl TokenKeys {
    /// Loads this node's keys, and makes any that the configured algorithms lack.
    pub(crate) async fn open(cluster: Cluster, config: Live) -> Result<Self, KeysError> {
        let stored = cluster
            .store()
            .write(|txn| txn.node_key(NodeKey::Token))
            .await?;
        let settings = config.get();
        let keys = Self(Arc::new(Shared {
            cluster,
            config,
            access_token_algorithm: settings.server.jwt_signing_algorithm.parse()?,
            id_token_algorithm: settings.server.id_token_signing_algorithm.parse()?,
            private_keys: ArcSwap::from_pointee(
                stored
                    .map(|bytes| private_keys::decode(&bytes))
                    .unwrap_or_default(),
            ),
            view: ArcSwap::default(),
            extra: tokio::sync::Mutex::default(),
        }));
        keys.reconcile(None).await?;
        Ok(keys)
    }

    pub(crate) fn access_token_algorithm(&self) -> Algorithm {
        self.0.access_token_algorithm
    }

    /// For a client that has chosen no other.
    pub(crate) fn id_token_algorithm(&self) -> Algorithm {
        self.0.id_token_algorithm
    }

    /// Signs a token, first making a key for the algorithm if there is none. The token must expire
    /// within `access_token_ttl`, because a retired key is published for only that long.
    pub(crate) async fn sign(
        &self,
        algorithm: Algorithm,
        typ: &'static str,
        claims: &impl Serialize,
    ) -> Result<String, KeysError> {
        let sign = || Some(self.view().keys.signers.get(&algorithm)?.sign(typ, claims));
        if let Some(token) = sign() {
            return Ok(token?);
        }
        self.reconcile(Some(algorithm)).await?;
        Ok(sign().ok_or(KeysError::Interrupted)??)
    }

    /// Accepts a token of type `typ` under any key in the JWKS.
    pub(crate) async fn verify<T: DeserializeOwned>(
        &self,
        token: &str,
        typ: &str,
    ) -> Option<Verified<T>> {
        self.verify_expired(token, typ)
            .await
            .filter(|verified| self.trusts(&verified.kid))
    }

    /// Also accepts keys that left the JWKS within `session_ttl`, for tokens that serve as hints.
    pub(crate) async fn verify_expired<T: DeserializeOwned>(
        &self,
        token: &str,
        typ: &str,
    ) -> Option<Verified<T>> {
        let token = Unverified::parse(token)
            .ok()
            .filter(|token| token.has_type(typ))?;
        let kid = token.kid().filter(|kid| kid.len() == KID_CHARS)?;
        let is_known = |kid| self.view().keys.public.contains_key(kid) || self.is_deleted(kid);
        if !is_known(kid) {
            self.0.cluster.catch_up().await;
        }
        let claims = token
            .verify(&self.view().keys.public.get(kid)?.verifier)
            .ok()?;
        Some(Verified {
            kid: kid.to_owned(),
            claims,
        })
    }

    /// Whether the key is in the JWKS.
    pub(crate) fn trusts(&self, kid: &str) -> bool {
        self.view()
            .keys
            .public
            .get(kid)
            .is_some_and(|key| key.published)
    }

    /// The body of `/jwks`.
    pub(crate) fn jwks(&self) -> Bytes {
        self.view().keys.jwks.clone()
    }

    pub(crate) fn list(&self) -> Vec<KeyInfo> {
        self.view().keys.listing.clone()
    }

    /// Has every node replace its active keys: this one before the answer, the others as they hear of it.
    pub(crate) async fn rotate(
        &self,
        immediate: bool,
        also: impl FnOnce(&mut Txn<'_>) + Send + 'static,
    ) -> Result<Replicas, KeysError> {
        let mut active = self.list();
        active.retain(|key| key.state == KeyState::Active);
        let request = move |txn: &mut Txn<'_>| {
            for key in active {
                txn.update(&key.kid, |key: &mut SigningKey| {
                    key.replace_soon = true;
                    key.replace_now |= immediate;
                });
            }
            also(txn);
        };
        let ((), replicas) = self.0.cluster.commit(request).await?;
        self.reconcile(None).await?;
        Ok(replicas)
    }

    /// Deletes any node's key and so voids its tokens. `None` if there is no such key.
    pub(crate) async fn withdraw(
        &self,
        kid: &str,
        also: impl FnOnce(&mut Txn<'_>) + Send + 'static,
    ) -> Result<Option<Replicas>, KeysError> {
        let cluster = &self.0.cluster;
        let exists = || cluster.store().cached::<SigningKey>(kid).is_some();
        if !exists() {
            cluster.catch_up().await;
        }
        if !exists() {
            return Ok(None);
        }
        let kid = kid.to_owned();
        let delete = move |txn: &mut Txn<'_>| {
            txn.delete::<SigningKey>(&kid);
            also(txn);
        };
        let ((), replicas) = cluster.revoke(delete).await?;
        self.reconcile(None).await?;
        Ok(Some(replicas))
    }

    pub(super) fn view(&self) -> Guard<Arc<Cached>> {
        let cluster = &self.0.cluster;
        let (versions, private_keys, now_ms) = (
            self.versions(),
            self.0.private_keys.load(),
            cluster.store().now_ms(),
        );
        let cached = self.0.view.load();
        if cached.versions == versions
            && Arc::ptr_eq(&cached.private_keys, &private_keys)
            && cached.valid_ms.contains(&now_ms)
        {
            return cached;
        }
        let mut keys = cluster.store().all::<SigningKey>();
        let usable = self.usable(&keys, &private_keys);
        keys.retain(|key| cluster.trusts_tokens_of(&key.node_id));
        let keys = View::new(keys, &usable, &private_keys, &cached.keys, now_ms);
        let valid_ms = now_ms..keys.until_ms.min(now_ms + MAX_VIEW_AGE_MS);
        let fresh = Arc::new(Cached {
            keys,
            versions,
            private_keys: Guard::into_inner(private_keys),
            valid_ms,
        });
        self.0.view.store(fresh.clone());
        Guard::from_inner(fresh)
    }

    pub(super) fn versions(&self) -> [u64; 3] {
        [SIGNING_KEYS, MEMBERS, REMOVALS].map(|map| self.0.cluster.store().memory().version(map))
    }

    /// The keys that this node may sign with, now or later.
    pub(super) fn usable(&self, all: &[Key], private_keys: &PrivateKeys) -> Vec<Key> {
        let own = all
            .iter()
            .filter(|key| key.node_id == self.0.cluster.node_id());
        own.filter(|key| key.retired_at_ms.is_none() && private_keys.contains_key(&key.key))
            .cloned()
            .collect()
    }

    fn is_deleted(&self, kid: &str) -> bool {
        self.0
            .cluster
            .store()
            .memory()
            .peek(SIGNING_KEYS, kid, |record| record.is_deleted())
            == Some(true)
    }
}
