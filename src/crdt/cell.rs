//! One field of a record: a register that keeps the greatest value written to it.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize, Serializer, de::DeserializeOwned};
use serde_bytes::{ByteBuf, Bytes};

use super::{Crdt, Stamp, cbor};

/// The highest rank wins. Within a rank the latest stamp wins, or the oldest if the cell says so.
///
/// Every merge rule in Kith is a choice of rank: none for last-writer-wins, the count for a
/// counter, a higher one for a final state.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(from = "Wire")]
pub(crate) struct Cell {
    rank: u64,
    latest_wins: bool,
    stamp: Stamp,
    value: Vec<u8>,
}

impl Cell {
    pub(crate) fn latest<T: Serialize + ?Sized>(stamp: Stamp, value: &T) -> Self {
        Self {
            rank: 0,
            latest_wins: true,
            stamp,
            value: cbor::encode(value),
        }
    }

    /// Loses to older cells of its kind, and to any [`Cell::latest`] of the same rank.
    pub(crate) fn oldest<T: Serialize + ?Sized>(stamp: Stamp, value: &T) -> Self {
        Self {
            latest_wins: false,
            ..Self::latest(stamp, value)
        }
    }

    /// A number that only grows, read back with [`Cell::rank`].
    pub(crate) fn counter(count: u64) -> Self {
        Self::latest(Stamp::ZERO, &()).ranked(count)
    }

    /// A field with no value, which is either present or absent.
    pub(crate) fn flag() -> Self {
        Self::counter(0)
    }

    pub(crate) fn ranked(self, rank: u64) -> Self {
        Self { rank, ..self }
    }

    pub(crate) fn rank(&self) -> u64 {
        self.rank
    }

    pub(crate) fn stamp(&self) -> Stamp {
        self.stamp
    }

    pub(crate) fn value<T: DeserializeOwned>(&self) -> Option<T> {
        cbor::decode(&self.value).ok()
    }
}

impl Crdt for Cell {
    fn merge(&mut self, other: &Self) {
        if *other > *self {
            self.clone_from(other);
        }
    }
}

impl Ord for Cell {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_stamp = self.stamp.cmp(&other.stamp);
        (self.rank, self.latest_wins)
            .cmp(&(other.rank, other.latest_wins))
            .then(if self.latest_wins {
                by_stamp
            } else {
                by_stamp.reverse()
            })
            .then_with(|| self.value.cmp(&other.value))
    }
}

impl PartialOrd for Cell {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[derive(Deserialize)]
struct Wire(u64, bool, Stamp, ByteBuf);

impl From<Wire> for Cell {
    fn from(Wire(rank, latest_wins, stamp, value): Wire) -> Self {
        Self {
            rank,
            latest_wins,
            stamp,
            value: value.into_vec(),
        }
    }
}

impl Serialize for Cell {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (
            self.rank,
            self.latest_wins,
            self.stamp,
            Bytes::new(&self.value),
        )
            .serialize(serializer)
    }
}
