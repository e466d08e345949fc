//! Records as Rust structs: each struct field is a record field that merges on its own.

use std::{
    ops::{ControlFlow, Deref},
    sync::Arc,
};

use ciborium::Value;
use serde::{Serialize, de::DeserializeOwned};

use super::{
    Map, Store, StoreError, Txn,
    memory::ResidentRecord,
    table::{Visit, decode_record},
};
use crate::crdt::{Cell, Record, Stamp, cbor};

/// A struct with named fields that is stored in a replicated map.
///
/// A field added later needs `#[serde(default)]`. Fields that the struct does not name are kept.
pub(crate) trait Entity: Serialize + DeserializeOwned + Send + Sync + 'static {
    const MAP: Map;
}

/// An entity that is neither deleted nor expired.
#[derive(Debug, Clone)]
pub(crate) struct Stored<T> {
    pub(crate) key: String,
    /// When the entity was created. It distinguishes the entity from one that had the same key
    /// before, or gets it later, such as a client that is deleted and created again.
    pub(crate) life: Stamp,
    pub(crate) expires_at_ms: Option<u64>,
    pub(crate) value: T,
}

impl Store {
    /// Reads an entity from memory, without waiting. Its map must be in
    /// [`super::Schema::resident`].
    pub(crate) fn cached<T: Entity>(&self, key: &str) -> Option<Arc<Stored<T>>> {
        (self.memory).slot(T::MAP, key, |slot| self.decoded(key, slot))?
    }

    /// Every entity of a resident map, in key order. Never waits.
    pub(crate) fn all<T: Entity>(&self) -> Vec<Arc<Stored<T>>> {
        let mut all = Vec::new();
        (self.memory).slots(T::MAP, |key, slot| all.extend(self.decoded(key, slot)));
        all
    }

    /// An entity of any map, from disk.
    pub(crate) async fn get<T: Entity>(&self, key: &str) -> Result<Option<Stored<T>>, StoreError> {
        let record = self.record(T::MAP, key).await?;
        Ok(record.and_then(|record| Stored::live(key, &record, self.now_ms())))
    }

    /// The record under a key, from disk, even if it is deleted or expired.
    pub(crate) async fn record(&self, map: Map, key: &str) -> Result<Option<Record>, StoreError> {
        let key = key.to_owned();
        self.read(move |rows| {
            let bytes = rows.record(map.0, &key)?;
            bytes
                .map(|bytes| decode_record(map.0, &key, &bytes))
                .transpose()
        })
        .await
    }

    /// Up to `limit` entities that `keep` accepts, in key order after the key `after`, from disk.
    pub(crate) async fn list<T: Entity>(
        &self,
        after: &str,
        limit: usize,
        keep: impl Fn(&Stored<T>) -> bool + Send + 'static,
    ) -> Result<Vec<Stored<T>>, StoreError> {
        let (after, now_ms) = (after.to_owned(), self.now_ms());
        self.read(move |rows| collect(|v| rows.scan_map(T::MAP.0, &after, v), now_ms, limit, keep))
            .await
    }

    /// Like [`Store::list`], but reads only the entities of one owner, through an index. The index
    /// holds a short hash of the owner, which may collide, so `keep` must check the owner again.
    pub(crate) async fn list_of<T: Entity>(
        &self,
        owner: &str,
        limit: usize,
        keep: impl Fn(&Stored<T>) -> bool + Send + 'static,
    ) -> Result<Vec<Stored<T>>, StoreError> {
        let (owner, now_ms) = (owner.to_owned(), self.now_ms());
        self.read(move |rows| {
            collect(
                |v| rows.scan_owned(T::MAP.0, &owner, v),
                now_ms,
                limit,
                keep,
            )
        })
        .await
    }

    /// Up to `limit` entities whose keys start with `prefix` and are longer, in key order, from
    /// disk.
    pub(crate) async fn list_under<T: Entity>(
        &self,
        prefix: &str,
        limit: usize,
    ) -> Result<Vec<Stored<T>>, StoreError> {
        let (prefix, now_ms) = (prefix.to_owned(), self.now_ms());
        self.read(move |rows| {
            let scan = |visit: Visit<'_>| {
                rows.scan_map(
                    T::MAP.0,
                    &prefix,
                    &mut |row| match row.key.starts_with(&prefix) {
                        true => visit(row),
                        false => ControlFlow::Break(()),
                    },
                )
            };
            collect(scan, now_ms, limit, |_| true)
        })
        .await
    }

    fn decoded<T: Entity>(&self, key: &str, slot: &ResidentRecord) -> Option<Arc<Stored<T>>> {
        if (slot.record.expires_at_ms()).is_some_and(|at_ms| at_ms <= self.now_ms()) {
            return None;
        }
        let decode = || Some(Arc::new(Stored::<T>::live(key, &slot.record, 0)?) as _);
        slot.decoded.get_or_init(decode).clone()?.downcast().ok()
    }
}

impl Txn<'_> {
    pub(crate) fn get<T: Entity>(&self, key: &str) -> Option<Stored<T>> {
        Stored::live(key, &self.record(T::MAP, key)?, self.now_ms)
    }

    /// Creates an entity under a key that may have been used before, such as a client id, and
    /// returns its [`Stored::life`]. It replaces any earlier entity with that key.
    pub(crate) fn create<T: Entity>(&mut self, key: &str, value: &T) -> Stamp {
        let life = self.stamp();
        self.write_fields(key, Record::new(life), value);
        life
    }

    /// Writes under a key that is never reused, such as a random id. A deletion of it is final.
    pub(crate) fn insert<T: Entity>(&mut self, key: &str, value: &T, expires_at_ms: Option<u64>) {
        let empty = expires_at_ms.map_or_else(Record::default, Record::expiring);
        self.write_fields(key, empty, value);
    }

    /// Writes the fields that `edit` changes and no others. `None` if there is no such entity.
    pub(crate) fn update<T: Entity, R>(
        &mut self,
        key: &str,
        edit: impl FnOnce(&mut T) -> R,
    ) -> Option<R> {
        let held = self.record(T::MAP, key)?;
        let mut value = Stored::<T>::live(key, &held, self.now_ms)?.value;
        let before = self.or_fail(fields(&value))?;
        let result = edit(&mut value);
        let mut after = self.or_fail(fields(&value))?;
        for (name, _) in &before {
            if !after.iter().any(|(kept, _)| kept == name) {
                after.push((name.clone(), Value::Null));
            }
        }
        let (stamp, mut record) = (self.stamp(), held.edit());
        for (name, value) in after.into_iter().filter(|field| !before.contains(field)) {
            let rank = held.cell(&name).map_or(0, Cell::rank);
            record = record.with(name, Cell::latest(stamp, &value).ranked(rank));
        }
        self.merge(T::MAP, key, record);
        Some(result)
    }

    /// Deletes an entity. Its tombstone wins over concurrent edits, but the key can be used again
    /// by [`Txn::create`]. Returns false if there was nothing to delete.
    pub(crate) fn delete<T: Entity>(&mut self, key: &str) -> bool {
        let Some(held) = self.record(T::MAP, key) else {
            return false;
        };
        self.merge(T::MAP, key, held.tombstone());
        !held.is_deleted()
    }

    fn write_fields<T: Entity>(&mut self, key: &str, mut record: Record, value: &T) {
        let stamp = self.stamp();
        for (name, value) in self.or_fail(fields(value)).unwrap_or_default() {
            record = record.with(name, Cell::latest(stamp, &value));
        }
        self.merge(T::MAP, key, record);
    }
}

impl<T: Entity> Stored<T> {
    /// A record that lacks a field, or has one of another type, is treated as absent.
    pub(crate) fn live(key: &str, record: &Record, now_ms: u64) -> Option<Self> {
        let expires_at_ms = record.expires_at_ms();
        if record.is_deleted() || expires_at_ms.is_some_and(|at_ms| at_ms <= now_ms) {
            return None;
        }
        let fields = record.cells("").filter_map(|(name, cell)| {
            let value = cell.value::<Value>().filter(|value| !value.is_null())?;
            Some((Value::from(name), value))
        });
        let value = (Value::Map(fields.collect()).deserialized())
            .inspect_err(|error| tracing::debug!(map = T::MAP.0, ?key, %error, "partial record"))
            .ok()?;
        Some(Self {
            key: key.to_owned(),
            life: record.life(),
            expires_at_ms,
            value,
        })
    }
}

impl<T> Deref for Stored<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

fn collect<T: Entity>(
    scan: impl FnOnce(Visit<'_>) -> Result<(), StoreError>,
    now_ms: u64,
    limit: usize,
    keep: impl Fn(&Stored<T>) -> bool,
) -> Result<Vec<Stored<T>>, StoreError> {
    let mut found = Vec::new();
    scan(&mut |row| {
        if found.len() >= limit {
            return ControlFlow::Break(());
        }
        let record = cbor::decode(row.record).ok();
        let stored = record.and_then(|record| Stored::live(row.key, &record, now_ms));
        found.extend(stored.filter(&keep));
        ControlFlow::Continue(())
    })?;
    Ok(found)
}

/// The fields that are set. An absent field and a null one mean the same.
fn fields<T: Entity>(value: &T) -> Result<Vec<(String, Value)>, StoreError> {
    let Ok(Value::Map(fields)) = Value::serialized(value) else {
        return Err(StoreError::Database(format!("{:?} takes structs", T::MAP)));
    };
    let set = fields.into_iter().filter(|(_, value)| !value.is_null());
    Ok(set
        .filter_map(|(name, value)| Some((name.into_text().ok()?, value)))
        .collect())
}
