//! Answers of the directory, kept for `cache_ttl_secs` and never served after it.

use std::{
    hash::Hash,
    time::{Duration, Instant},
};

use crate::directory::error::Unavailable;

pub(in crate::directory) struct Cache<K, V> {
    ttl: Duration,
    entries: quick_cache::sync::Cache<K, (Instant, V)>,
}

impl<K: Eq + Hash, V: Clone> Cache<K, V> {
    pub(in crate::directory) fn new(capacity: usize, ttl: Duration) -> Self {
        Self {
            ttl,
            entries: quick_cache::sync::Cache::new(capacity),
        }
    }

    fn get(&self, key: &K) -> Option<V> {
        let (asked, value) = self.entries.get(key)?;
        (asked.elapsed() < self.ttl).then_some(value)
    }

    /// An entry's age counts from when the directory was `asked`, so a slow answer is not kept for
    /// longer.
    pub(in crate::directory) fn put(&self, key: K, asked: Instant, value: V) {
        self.entries.insert(key, (asked, value));
    }

    pub(in crate::directory) fn forget(&self, key: &K) {
        self.entries.remove(key);
    }

    pub(in crate::directory) async fn get_or(
        &self,
        key: K,
        ask: impl Future<Output = Result<V, Unavailable>>,
    ) -> Result<V, Unavailable> {
        if let Some(value) = self.get(&key) {
            return Ok(value);
        }
        let asked = Instant::now();
        let value = ask.await?;
        self.put(key, asked, value.clone());
        Ok(value)
    }
}
