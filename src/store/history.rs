//! Positions in a node's change sequence. Each names the start of the node that it belongs to, so a
//! position from before a wipe or a restore is not mistaken for a current one.

use serde::{Deserialize, Serialize};

/// How many past starts a node remembers. A peer whose cursor is older gets the full state.
const MAX_RUNS: usize = 256;

/// Identifies one start of one node. It is a random number, never zero, that fits SQLite's
/// integers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Run(pub(super) i64);

impl Run {
    pub(super) fn from_random(random: u64) -> Self {
        Self((random >> 1).max(1) as i64)
    }
}

/// A run and a sequence number in it. Together they identify one change across the cluster, like a
/// dot in a dotted version vector.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Dot(pub(crate) Run, pub(crate) u64);

impl Dot {
    /// A position in `run` whose sequence number is unknown. It sorts after every known one.
    pub(crate) fn at_unknown_seq(run: Run) -> Self {
        Self(run, u64::MAX)
    }
}

/// How far a node has merged a peer's change sequence, and which run of the peer issued the cursor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cursor {
    pub(crate) run: Run,
    pub(crate) seq: u64,
    /// The cursor skipped changes to maps that the two nodes did not exchange.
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

/// The earlier runs of this database, each with the last sequence number that it is known to have
/// reached.
///
/// A restored database uses sequence numbers a second time. In its history, the run that made the
/// backup ends where the backup was taken. A peer's cursor beyond that point is therefore refused,
/// and the peer gets the full state.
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
