//! The join secrets, as keys. A secret is never sent: each side proves it over the whole handshake.

use std::sync::Arc;

use secrecy::ExposeSecret;
use tokio::sync::Mutex;
use zeroize::Zeroizing;

use crate::{
    cluster::membership::Roster, config::Config, crypto::hash, state::member::Fingerprint,
};

/// A join secret, stretched with Argon2id. Whoever answers at a peer's address sees a proof, and
/// could otherwise guess the secret quickly offline.
#[derive(Clone)]
pub(super) struct JoinKey(Zeroizing<[u8; 32]>);

/// Caches the keys until the settings are reloaded.
#[derive(Default)]
pub(super) struct JoinKeys(Mutex<Option<(Arc<Config>, Vec<JoinKey>)>>);

impl JoinKeys {
    pub(super) async fn all(&self, config: Arc<Config>) -> Vec<JoinKey> {
        let mut cached = self.0.lock().await;
        if let Some((from, keys)) = &*cached
            && Arc::ptr_eq(from, &config)
        {
            return keys.clone();
        }
        let secrets = config.secrets.join_secrets.clone();
        let stretch = tokio::task::spawn_blocking(move || {
            let secrets = secrets.iter().map(|s| s.expose_secret().as_bytes());
            secrets
                .map(|secret| JoinKey(hash::stretch(secret, b"kith join secret").into()))
                .collect()
        });
        let keys: Vec<_> = stretch.await.unwrap_or_default();
        *cached = Some((config, keys.clone()));
        keys
    }
}

impl JoinKey {
    pub(super) fn proof(&self, transcript: &[u8]) -> [u8; 32] {
        hash::mac(&*self.0, &[b"proof", transcript])
    }

    pub(super) fn fingerprint(&self) -> Fingerprint {
        hash::mac(&*self.0, &[b"fingerprint"]).into()
    }

    /// Whether a node that was removed as lost knew this secret.
    pub(super) fn is_exposed(&self, roster: &Roster) -> bool {
        let fingerprint = self.fingerprint();
        (roster.removals.iter())
            .any(|removal| removal.lost && removal.join_secrets.contains(&fingerprint))
    }
}
