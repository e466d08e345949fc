//! What makes a code single-use: the note, sealed into it, of which nodes decide who redeems it.

use serde::{Deserialize, Serialize};

/// Sealed into a code by the node that makes it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SingleUse {
    #[serde(rename = "i")]
    pub(crate) id: String,
    #[serde(rename = "x")]
    pub(crate) expires_at_ms: u64,
    #[serde(rename = "o")]
    pub(super) origin: String,
    /// The epochs of the nodes that decide it: the origin's alone, or in `strict` every member's.
    /// Fixing them here keeps two majorities overlapping however the membership changes.
    #[serde(rename = "e")]
    pub(super) electors: Vec<u32>,
}

impl SingleUse {
    /// The code says this, and not the asker's mode, so that nodes agree while the mode is changed.
    pub(super) fn needs_a_majority(&self) -> bool {
        self.electors.len() > 1
    }
}
