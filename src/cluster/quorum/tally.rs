//! Counts votes, and works out k, the number of peers that must approve. It does no I/O.

use super::ballot::{Verdict, Vote};
use crate::state::revocation::Revoked;

/// What a vote needs in order to pass.
#[derive(Debug, Clone, Default)]
pub(super) struct Requirement {
    pub(super) approvals: Approvals,
    /// The epochs of the nodes that decide a code. A majority of them must hold the claim.
    pub(super) electors: Vec<u32>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) enum Approvals {
    /// A majority of the members, the asker included.
    #[default]
    Majority,
    /// A majority of the members, and also more than half of the live peers.
    MajorityAndMostLive,
    Exactly(usize),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Voter {
    /// Whether it is an established voter, that is, a majority has stored its member record.
    pub(super) counts: bool,
    pub(super) live: bool,
    pub(super) vote: Option<Vote>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::cluster) enum Outcome {
    Approved,
    Refused(Revoked),
    /// A voter holds another request's claim on the code.
    Taken,
    NoQuorum,
}

/// The votes on one ballot. The node that asks is a voter too, and has approved.
pub(super) struct Tally {
    pub(super) requirement: Requirement,
    pub(super) asker: Voter,
    /// One for every other enrolled member, reachable or not.
    pub(super) peers: Vec<Voter>,
}

impl Voter {
    fn approved(&self) -> bool {
        self.vote.is_some_and(|v| v.verdict == Verdict::Approve)
    }
}

impl Tally {
    /// Returns `None` while votes that have not arrived could change the outcome.
    pub(super) fn outcome(&self) -> Option<Outcome> {
        let refusal = self
            .peers
            .iter()
            .find_map(|voter| match voter.vote?.verdict {
                Verdict::Refuse(why) => Some(Outcome::Refused(why)),
                Verdict::Taken => Some(Outcome::Taken),
                Verdict::Approve | Verdict::Abstain => None,
            });
        let all_in = self.peers.iter().all(|voter| voter.vote.is_some());
        refusal
            .or_else(|| self.is_approved().then_some(Outcome::Approved))
            .or_else(|| all_in.then_some(Outcome::NoQuorum))
    }

    /// How many peers must approve, given who is live and who has missed this vote.
    pub(super) fn k(&self) -> usize {
        // An asker that was wiped or restored may know of fewer members than there are.
        let reported = self
            .peers
            .iter()
            .filter_map(|voter| Some(voter.vote?.members));
        let for_majority = reported.fold(self.peers.len() + 1, usize::max) / 2;
        let is_live = |voter: &&Voter| voter.approved() || (voter.live && voter.vote.is_none());
        match self.requirement.approvals {
            Approvals::Exactly(k) => k,
            Approvals::Majority => for_majority,
            Approvals::MajorityAndMostLive => {
                for_majority.max(self.peers.iter().filter(is_live).count() / 2 + 1)
            }
        }
    }

    fn is_approved(&self) -> bool {
        let approvals = self.peers.iter().filter(|voter| voter.approved()).count();
        approvals >= self.k() && self.has_the_established() && self.has_the_electors()
    }

    /// Whether a majority of the established voters approved. Without this, a minority could make
    /// itself a majority by enrolling new members.
    fn has_the_established(&self) -> bool {
        let established = || self.voters().filter(|voter| voter.counts);
        matches!(self.requirement.approvals, Approvals::Exactly(_))
            || established().next().is_none()
            || 2 * established().filter(|voter| voter.approved()).count() > established().count()
    }

    /// Whether a majority of the code's electors holds the claim. A node that lost its disk since
    /// the code was issued may have forgotten an earlier vote. It has a new epoch, so it does not
    /// count.
    fn has_the_electors(&self) -> bool {
        let electors = &self.requirement.electors;
        let holds_claim = |epoch: &&u32| {
            let is_elector = |voter: &Voter| voter.vote.is_some_and(|vote| vote.epoch == **epoch);
            self.voters()
                .any(|voter| voter.approved() && is_elector(voter))
        };
        electors.is_empty() || 2 * electors.iter().filter(holds_claim).count() > electors.len()
    }

    fn voters(&self) -> impl Iterator<Item = &Voter> {
        std::iter::once(&self.asker).chain(&self.peers)
    }
}
