//! The messages of a vote.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::spend_claim::SpendClaim;
use crate::{
    state::revocation::{Dependencies, Revoked},
    store::{Entry, Run},
};

/// One request's question. A voter approves only if it can grant all of it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(in crate::cluster) struct Ballot {
    /// The voter checks that none of these is revoked.
    #[serde(rename = "standing", default, skip_serializing_if = "Option::is_none")]
    pub(in crate::cluster) dependencies: Option<Dependencies>,
    /// The voter stores this claim, unless it holds another on the same code.
    #[serde(rename = "bid", default, skip_serializing_if = "Option::is_none")]
    pub(in crate::cluster) spend_claim: Option<SpendClaim>,
    /// The voter stores these entries.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(in crate::cluster) entries: Vec<Entry>,
}

/// The ballots of all requests that were in flight together.
#[derive(Serialize, Deserialize)]
pub(super) struct Ballots {
    pub(super) run: Run,
    pub(super) ballots: Vec<Arc<Ballot>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Verdict {
    Approve,
    Refuse(Revoked),
    Taken,
    /// The voter cannot say. It counts as a missed vote.
    Abstain,
}

/// Sent as JSON.
#[derive(Serialize, Deserialize)]
pub(super) struct Answer {
    /// Whether every verdict is an approval.
    pub(super) approved: bool,
    pub(super) verdicts: Vec<Verdict>,
    pub(super) epoch: u32,
    pub(super) members: usize,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Vote {
    pub(super) verdict: Verdict,
    pub(super) epoch: u32,
    /// How many members the voter knows of.
    pub(super) members: usize,
}

impl Vote {
    pub(super) const MISSED: Self = Self {
        verdict: Verdict::Abstain,
        epoch: 0,
        members: 0,
    };
}

impl Answer {
    pub(super) fn votes(&self) -> Vec<Vote> {
        let vote = |&verdict| Vote {
            verdict,
            epoch: self.epoch,
            members: self.members,
        };
        self.verdicts.iter().map(vote).collect()
    }
}

impl Ballot {
    /// About how many bytes it adds to a message.
    pub(super) fn size(&self) -> usize {
        512 + self.entries.iter().map(Entry::size).sum::<usize>()
    }
}
