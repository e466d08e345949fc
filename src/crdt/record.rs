//! The value under one key of a map: fields that merge one by one, until the record is deleted.

use std::{cmp::Ordering, collections::BTreeMap};

use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{DeserializeOwned, Error},
};

use super::{Cell, Crdt, Stamp};

/// The version of a record's encoding and merge rules. Adding a field does not change it.
const VERSION: u8 = 1;

/// A record's life is the stamp of its creation, also known as an incarnation: a key that is
/// deleted and created again gets a later one. A later life replaces an earlier one completely.
/// Within one life, a deletion beats every edit.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Record {
    life: Stamp,
    deleted: bool,
    expires_at_ms: Option<u64>,
    fields: BTreeMap<String, Cell>,
}

impl Record {
    /// An empty record that never expires. If its key is never reused, pass [`Stamp::ZERO`] as the
    /// life.
    pub(crate) fn new(life: Stamp) -> Self {
        Self {
            life,
            ..Self::default()
        }
    }

    /// An empty record, under a key that is used only once, which nodes drop after `at_ms`.
    pub(crate) fn expiring(at_ms: u64) -> Self {
        Self {
            expires_at_ms: Some(at_ms),
            ..Self::default()
        }
    }

    /// An empty record of the same life, to collect an edit in.
    pub(crate) fn edit(&self) -> Self {
        Self {
            life: self.life,
            expires_at_ms: self.expires_at_ms,
            ..Self::default()
        }
    }

    pub(crate) fn tombstone(&self) -> Self {
        Self {
            deleted: true,
            ..self.edit()
        }
    }

    pub(crate) fn with(mut self, field: impl Into<String>, cell: Cell) -> Self {
        if !self.deleted {
            self.fields.insert(field.into(), cell);
        }
        self
    }

    pub(crate) fn life(&self) -> Stamp {
        self.life
    }

    pub(crate) fn is_deleted(&self) -> bool {
        self.deleted
    }

    pub(crate) fn expires_at_ms(&self) -> Option<u64> {
        self.expires_at_ms
    }

    pub(crate) fn cell(&self, field: &str) -> Option<&Cell> {
        self.fields.get(field)
    }

    pub(crate) fn value<T: DeserializeOwned>(&self, field: &str) -> Option<T> {
        self.cell(field)?.value()
    }

    /// The fields whose names start with `prefix`, without it. This is how records hold sets.
    pub(crate) fn cells<'a>(
        &'a self,
        prefix: &'a str,
    ) -> impl Iterator<Item = (&'a str, &'a Cell)> {
        self.fields
            .iter()
            .filter_map(move |(name, cell)| Some((name.strip_prefix(prefix)?, cell)))
    }

    /// The latest stamp in the record. A clock that has observed it stamps writes that beat this
    /// record.
    pub(crate) fn newest_stamp(&self) -> Stamp {
        self.fields
            .values()
            .map(Cell::stamp)
            .fold(self.life, Stamp::max)
    }
}

impl Crdt for Record {
    fn merge(&mut self, other: &Self) {
        match other.life.cmp(&self.life) {
            Ordering::Less => return,
            Ordering::Greater => return self.clone_from(other),
            Ordering::Equal => {}
        }
        self.expires_at_ms = self
            .expires_at_ms
            .zip(other.expires_at_ms)
            .map(|(ours, theirs)| ours.max(theirs));
        self.deleted |= other.deleted;
        if self.deleted {
            return self.fields.clear();
        }
        for (name, theirs) in &other.fields {
            match self.fields.get_mut(name) {
                Some(ours) => ours.merge(theirs),
                None => drop(self.fields.insert(name.clone(), theirs.clone())),
            }
        }
    }
}

/// Equal records have equal bytes, which digests rely on.
impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self {
            life,
            deleted,
            expires_at_ms,
            fields,
        } = self;
        (VERSION, life, deleted, expires_at_ms, fields).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (version, life, deleted, expires_at_ms, fields) =
            <(u8, Stamp, bool, Option<u64>, BTreeMap<String, Cell>)>::deserialize(deserializer)?;
        if version != VERSION {
            return Err(D::Error::custom(format!("record version {version}")));
        }
        if deleted && !fields.is_empty() {
            return Err(D::Error::custom("a deleted record has fields"));
        }
        Ok(Self {
            life,
            deleted,
            expires_at_ms,
            fields,
        })
    }
}
