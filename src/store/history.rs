//! Names for places in a node's change sequence, which stay honest across wipes and restores.

use serde::{Deserialize, Serialize};

/// A peer that last saw this node more starts ago than this gets the full state.
const MAX_RUNS: usize = 256;

/// One start of one node: a random number, never zero, that fits SQLite's integers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Run(pub(super) i64);

impl Run {
    pub(super) fn from_random(random: u64) -> Self {
        Self((random >> 1).max(1) as i64)
    }
}

/// A place in the sequence of one run. A write is known by the place where it was made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Dot(pub(crate) Run, pub(crate) u64);

impl Dot {
    /// For what a run held at some time that is not known.
    pub(crate) fn unplaced(run: Run) -> Self {
        Self(run, u64::MAX)
    }
}

/// How much of a peer's sequence a node has merged, and the run of that peer which said so.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cursor {
    pub(crate) run: Run,
    pub(crate) seq: u64,
    /// It has passed over maps that the two nodes did not exchange.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_partial: bool,
}

impl Cursor {
    pub(crate) fn new(run: Run, seq: u64) -> Self {
        Self {
            run,
            seq,
            is_partial: false,
        }
    }
}

/// The earlier runs of this database, each with the last change that it is known to have made.
///
/// A restored file reuses sequence numbers, but its history ends the run that it was copied from
/// at the copy, so a cursor from after the copy is seen to belong to a lost future.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct History {
    ended: Vec<Cursor>,
    current: Option<Run>,
}

impl History {
    pub(super) fn start(&mut self, run: Run, last_seq: u64) {
        if let Some(run) = self.current.replace(run) {
            self.ended.push(Cursor::new(run, last_seq));
        }
        if self.ended.len() > MAX_RUNS {
            self.ended.remove(0);
        }
    }

    pub(super) fn issued(&self, cursor: Cursor) -> bool {
        self.current == Some(cursor.run)
            || (self.ended.iter()).any(|end| end.run == cursor.run && cursor.seq <= end.seq)
    }
}
