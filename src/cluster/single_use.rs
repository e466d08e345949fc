//! What makes a code single-use: who decides it, and one request's claim for it.

use serde::{Deserialize, Serialize};

use crate::{
    state::spend::{self, Claim},
    store::Txn,
};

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

/// One request's claim on a code, as it is put to those who decide.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct SpendClaim {
    pub(super) id: String,
    pub(super) expires_at_ms: u64,
    pub(super) claim: Claim,
    /// Earlier claims that the asker knows to be released, in case gossip has not said so yet.
    pub(super) released: Vec<Claim>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Held {
    Yes,
    Taken,
    /// By this node's clock. It may have dropped the code's record, so it cannot say more.
    Expired,
}

impl SingleUse {
    /// The code says this, and not the asker's mode, so that nodes agree while the mode is changed.
    pub(super) fn needs_a_majority(&self) -> bool {
        self.electors.len() > 1
    }
}

impl SpendClaim {
    pub(super) fn hold(&self, txn: &mut Txn<'_>) -> Held {
        if self.expires_at_ms <= txn.now_ms() {
            return Held::Expired;
        }
        for claim in &self.released {
            spend::release(txn, &self.id, self.expires_at_ms, *claim);
        }
        match spend::hold(txn, &self.id, self.expires_at_ms, self.claim) {
            true => Held::Yes,
            false => Held::Taken,
        }
    }
}
