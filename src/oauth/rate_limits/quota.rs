//! A limit on how often one caller may do something, counted on each node.

use std::hash::{BuildHasher, Hash, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quick_cache::unsync::Cache;

use crate::config::ClientAddr;
use crate::oauth::wire::params::HttpRequest;

const MAX_CALLERS: usize = 20_000;

pub(crate) struct Quota {
    limit: u32,
    window: Duration,
    hasher: RandomState,
    /// How much each caller has used, and since when.
    used: Mutex<Cache<u64, (u32, Instant)>>,
}

impl Quota {
    pub(crate) fn new(limit: u32, window: Duration) -> Self {
        Self {
            limit,
            window,
            hasher: RandomState::new(),
            used: Mutex::new(Cache::new(MAX_CALLERS)),
        }
    }

    /// Counts one use, unless the caller has none left.
    pub(crate) fn take(&self, caller: impl Hash) -> bool {
        let key = self.hasher.hash_one(caller);
        let mut used = self.used.lock();
        let current = used
            .get(&key)
            .filter(|(_, since)| since.elapsed() < self.window);
        let (count, since) = current.copied().unwrap_or((0, Instant::now()));
        if count < self.limit {
            used.insert(key, (count + 1, since));
        }
        count < self.limit
    }

    pub(crate) fn has_any_left(&self, caller: impl Hash) -> bool {
        let key = self.hasher.hash_one(caller);
        (self.used.lock().get(&key))
            .is_none_or(|(count, since)| *count < self.limit || since.elapsed() >= self.window)
    }

    /// Undoes [`Self::take`] for a use that turned out not to count, such as a guess that was
    /// right.
    pub(crate) fn give_back(&self, caller: impl Hash) {
        if let Some(mut used) = self.used.lock().get_mut(&self.hasher.hash_one(caller)) {
            used.0 = used.0.saturating_sub(1);
        }
    }
}

/// The caller's address, or for IPv6 the /64 that one subscriber holds.
pub(crate) fn network(http_request: &HttpRequest) -> Option<IpAddr> {
    Some(
        match http_request
            .head
            .extensions
            .get::<ClientAddr>()?
            .0
            .to_canonical()
        {
            IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
            v4 => v4,
        },
    )
}
