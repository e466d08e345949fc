//! The keys in the parsed form that requests use. A view is reused until something changes.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use bytes::Bytes;
use serde::Serialize;

use super::{
    private_keys::PrivateKeys,
    schedule::{self, Key},
};
use crate::crypto::jwt::{Algorithm, Signer, Verifier};

#[derive(Default)]
pub(super) struct View {
    pub(super) signers: BTreeMap<Algorithm, Arc<Signer>>,
    /// By `kid`. It includes keys that have left the JWKS and are not yet deleted.
    pub(super) public: HashMap<String, PublicKey>,
    pub(super) jwks: Bytes,
    pub(super) listing: Vec<KeyInfo>,
    /// The next moment at which a key begins to sign or leaves the JWKS.
    pub(super) until_ms: u64,
}

pub(super) struct PublicKey {
    pub(super) verifier: Arc<Verifier>,
    pub(super) published: bool,
}

/// A key in the JWKS, as an administrator sees it.
#[derive(Clone, Debug)]
pub(crate) struct KeyInfo {
    pub(crate) kid: String,
    pub(crate) algorithm: Algorithm,
    pub(crate) node_id: String,
    pub(crate) state: KeyState,
    pub(crate) created_at_ms: u64,
    pub(crate) activates_at_ms: u64,
    pub(crate) expires_at_ms: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum KeyState {
    Active,
    Pending,
    Retired,
}

impl View {
    /// `trusted` are the keys of the nodes whose tokens count, and `usable` those that this one may sign with.
    pub(super) fn new(
        mut trusted: Vec<Key>,
        usable: &[Key],
        private_keys: &PrivateKeys,
        previous: &Self,
        now_ms: u64,
    ) -> Self {
        let signer = |algorithm| {
            let key = schedule::active(usable, algorithm, now_ms)?;
            Some((algorithm, private_keys.get(&key.key)?.clone()))
        };
        let moments = trusted
            .iter()
            .chain(usable)
            .flat_map(|key| [Some(key.activates_at_ms), key.published_until_ms()]);
        let mut view = Self {
            signers: Algorithm::ALL.into_iter().filter_map(signer).collect(),
            until_ms: moments
                .flatten()
                .filter(|at_ms| *at_ms > now_ms)
                .min()
                .unwrap_or(u64::MAX),
            ..Self::default()
        };
        // Some verifiers try only the first key, so RS256 leads. The order is the same on every node.
        trusted.sort_by_key(|key| {
            (
                key.algorithm,
                key.retired_at_ms.is_some(),
                key.activates_at_ms,
            )
        });
        let mut jwks = Vec::new();
        for stored in &trusted {
            // One unusable key would make some parsers reject the whole set.
            let parsed = previous
                .public
                .get(&stored.key)
                .map(|key| key.verifier.clone());
            let parse = || {
                Verifier::new(&stored.jwk, stored.algorithm)
                    .ok()
                    .map(Arc::new)
            };
            let Some(verifier) = parsed.or_else(parse) else {
                continue;
            };
            let published = stored
                .published_until_ms()
                .is_none_or(|until_ms| now_ms < until_ms);
            view.public.insert(
                stored.key.clone(),
                PublicKey {
                    verifier,
                    published,
                },
            );
            if published {
                jwks.push(&stored.jwk);
                view.listing.push(KeyInfo::new(stored, now_ms));
            }
        }
        view.jwks = serde_json::json!({ "keys": jwks }).to_string().into();
        view
    }
}

impl KeyInfo {
    fn new(stored: &Key, now_ms: u64) -> Self {
        let state = match stored.retired_at_ms {
            Some(_) => KeyState::Retired,
            None if stored.activates_at_ms > now_ms => KeyState::Pending,
            None => KeyState::Active,
        };
        Self {
            kid: stored.key.clone(),
            algorithm: stored.algorithm,
            node_id: stored.node_id.clone(),
            state,
            created_at_ms: stored.created_at_ms,
            activates_at_ms: stored.activates_at_ms,
            expires_at_ms: stored.published_until_ms(),
        }
    }
}
