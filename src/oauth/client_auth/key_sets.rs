//! A client's public keys: those that it registered, or those at its `jwks_uri`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;
use serde::Deserialize;
use tokio::sync::Mutex;

use crate::crypto::jwt::JwkSet;
use crate::oauth::wire::outbound::{AllowedAddresses, Outbound};
use crate::state::client::Client;

const MAX_SETS: usize = 256;
/// A key that the client has withdrawn keeps working for at most this long.
const MAX_AGE: Duration = Duration::from_mins(5);
/// The shortest time between two fetches of one URL. Anyone can cause a fetch by naming an unknown
/// key.
const MIN_PAUSE: Duration = Duration::from_secs(2);

/// A URL, and the addresses that it may resolve to.
type Source = (String, AllowedAddresses);

#[derive(Clone)]
pub(super) struct KeySets {
    outbound: Outbound,
    /// Requests for one URL queue behind one fetch.
    fetched: Arc<Cache<Source, Arc<Mutex<Fetched>>>>,
}

#[derive(Default)]
struct Fetched {
    /// As JSON, because a set of many tiny keys takes 80 times that size once it is parsed.
    keys: Option<(Box<[u8]>, Instant)>,
    tried_at: Option<Instant>,
}

impl KeySets {
    pub(super) fn new(outbound: Outbound) -> Self {
        let fetched = Arc::new(Cache::new(MAX_SETS));
        Self { outbound, fetched }
    }

    /// Runs `search` on the client's keys. If it finds nothing, the client may have rotated them,
    /// so they are fetched again.
    pub(super) async fn find<T>(
        &self,
        client: &Client,
        search: impl Fn(&JwkSet) -> Option<T>,
    ) -> Option<T> {
        let Some(url) = &client.jwks_uri else {
            return search(&JwkSet::deserialize(client.jwks.as_ref()?).ok()?);
        };
        let addresses = AllowedAddresses::of(client);
        let new = || Ok::<_, ()>(Arc::default());
        let entry = self
            .fetched
            .get_or_insert_with(&(url.clone(), addresses), new)
            .ok()?;
        let mut fetched = entry.lock().await;
        let fresh = fetched
            .keys
            .as_ref()
            .filter(|(_, at)| at.elapsed() < MAX_AGE);
        let found = fresh.and_then(|(json, _)| search(&serde_json::from_slice(json).ok()?));
        if found.is_some() || fetched.tried_at.is_some_and(|at| at.elapsed() < MIN_PAUSE) {
            return found;
        }
        // The time is also recorded before the fetch, because a caller that disconnects cancels it.
        fetched.tried_at = Some(Instant::now());
        let keys = self.outbound.get::<JwkSet>(url, addresses).await;
        fetched.tried_at = Some(Instant::now());
        let keys = keys.inspect_err(|cause| {
            tracing::warn!(client = ?client.id(), ?url, %cause, "could not fetch a client's keys");
        });
        let keys = keys.ok()?;
        fetched.keys = Some((serde_json::to_vec(&keys).ok()?.into(), Instant::now()));
        search(&keys)
    }
}
