//! One request's claim to redeem a code, and how a node records it.

use serde::{Deserialize, Serialize};

use crate::{
    state::spend::{self, ClaimId},
    store::Txn,
};

/// One request's claim on a code, as it is sent to the code's origin and to the voters.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::cluster) struct SpendClaim {
    pub(in crate::cluster) id: String,
    pub(in crate::cluster) expires_at_ms: u64,
    pub(in crate::cluster) claim: ClaimId,
    /// Earlier claims that the sender knows were released. The recipient may not have heard so by
    /// gossip yet.
    pub(in crate::cluster) released: Vec<ClaimId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::cluster) enum ClaimResult {
    Yes,
    Taken,
    /// The code has expired by this node's clock. The node may have dropped the code's record, so
    /// it cannot tell whether the code was spent.
    Expired,
}

impl SpendClaim {
    pub(in crate::cluster) fn hold(&self, txn: &mut Txn<'_>) -> ClaimResult {
        if self.expires_at_ms <= txn.now_ms() {
            return ClaimResult::Expired;
        }
        for claim in &self.released {
            spend::release(txn, &self.id, self.expires_at_ms, *claim);
        }
        match spend::hold(txn, &self.id, self.expires_at_ms, self.claim) {
            true => ClaimResult::Yes,
            false => ClaimResult::Taken,
        }
    }
}
