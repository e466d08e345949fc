//! What makes a code single-use: the note, sealed into it, of which nodes decide who redeems it.

use serde::{Deserialize, Serialize};

/// The node that issues a code seals this into it, so that any node knows whom to ask before it
/// redeems the code.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SingleUse {
    #[serde(rename = "i")]
    pub(crate) id: String,
    #[serde(rename = "x")]
    pub(crate) expires_at_ms: u64,
    #[serde(rename = "o")]
    pub(super) origin: String,
    /// The epochs of the nodes that decide who redeems the code: the origin's alone, or in `strict`
    /// every member's. The list is fixed when the code is issued, so any two majorities of it
    /// overlap even if the membership changes.
    #[serde(rename = "e")]
    pub(super) electors: Vec<u32>,
}

impl SingleUse {
    /// The code decides this, and not the mode of the node that redeems it, so that all nodes agree
    /// while a cluster changes mode one node at a time.
    pub(super) fn needs_a_majority(&self) -> bool {
        self.electors.len() > 1
    }
}
