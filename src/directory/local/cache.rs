//! A cache of users and groups. An entry is valid only until one of the maps that it was read from
//! changes, so a reader always sees what the node has committed.

use std::hash::Hash;

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::store::{Map, Store};

/// What an entry costs beside its own text.
const OVERHEAD_BYTES: usize = 256;

pub(super) struct Recent<K, V> {
    store: Store,
    maps: &'static [Map],
    entries: Cache<K, Entry<V>, ByBytes>,
}

/// The state of the maps before a read.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Version(u64);

#[derive(Clone)]
struct Entry<V> {
    value: V,
    version: Version,
    bytes: usize,
}

#[derive(Clone)]
struct ByBytes;

impl<K: Eq + Hash, V: Clone> Recent<K, V> {
    pub(super) fn new(store: &Store, maps: &'static [Map], max_bytes: usize) -> Self {
        let expected_entries = max_bytes / (2 * OVERHEAD_BYTES);
        Self {
            store: store.clone(),
            maps,
            entries: Cache::with_weighter(expected_entries, max_bytes as u64, ByBytes),
        }
    }

    /// Call this before reading from the disk, so that a write during the read invalidates the
    /// entry.
    pub(super) fn version(&self) -> Version {
        Version(self.store.memory().indexed_version(self.maps))
    }

    pub(super) fn get(&self, key: &K, version: Version) -> Option<V> {
        let entry = self.entries.get(key)?;
        (entry.version == version).then_some(entry.value)
    }

    /// `bytes` is the length of the text in the key and the value.
    pub(super) fn put(&self, key: K, value: V, version: Version, bytes: usize) {
        let entry = Entry {
            value,
            version,
            bytes,
        };
        self.entries.insert(key, entry);
    }
}

impl<K, V> Weighter<K, Entry<V>> for ByBytes {
    fn weight(&self, _: &K, entry: &Entry<V>) -> u64 {
        (OVERHEAD_BYTES + entry.bytes) as u64
    }
}
