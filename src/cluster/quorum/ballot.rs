//! The questions in a vote, and how a voter really checks them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::tally::Vote;
use crate::{
    cluster::{
        gossip::{Incoming, Scope},
        local::Local,
        network::Rejection,
        single_use::{Held, SpendClaim},
    },
    crdt::cbor,
    state::revocation::{Dependencies, Revoked},
    store::{Dot, Entry, Run},
};

/// One request's question. A voter approves only if it can grant all of it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(in crate::cluster) struct Ballot {
    /// Is none of this revoked?
    #[serde(rename = "standing", default, skip_serializing_if = "Option::is_none")]
    pub(in crate::cluster) dependencies: Option<Dependencies>,
    /// Hold this claim, and no other on its code.
    #[serde(rename = "bid", default, skip_serializing_if = "Option::is_none")]
    pub(in crate::cluster) spend_claim: Option<SpendClaim>,
    /// Have these on disk.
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

pub(in crate::cluster) async fn vote(
    local: &Local,
    asker: &str,
    body: &[u8],
) -> Result<Vec<u8>, Rejection> {
    let Ballots { run, ballots } = cbor::decode(body)?;
    let (holds, epoch) = write_down(local, (asker, Dot::unplaced(run)), &ballots).await?;
    let verdicts: Vec<_> = (ballots.iter().zip(holds))
        .map(|(ballot, held)| judge(local, ballot, held))
        .collect();
    let answer = Answer {
        approved: verdicts.iter().all(|verdict| *verdict == Verdict::Approve),
        verdicts,
        epoch,
        members: local.roster().enrolled().count(),
    };
    serde_json::to_vec(&answer).map_err(|error| Rejection::Unavailable(error.to_string()))
}

/// Commits the claims and entries, if there are any, before a word of them is answered.
async fn write_down(
    local: &Local,
    asker: (&str, Dot),
    ballots: &[Arc<Ballot>],
) -> Result<(Vec<Option<Held>>, u32), Rejection> {
    if (ballots.iter()).all(|ballot| ballot.spend_claim.is_none() && ballot.entries.is_empty()) {
        return Ok((vec![None; ballots.len()], local.store.memory().epoch()));
    }
    let entries = ballots.iter().flat_map(|b| b.entries.clone()).collect();
    let scope = Scope::between(local.mode, local.mode);
    let incoming = Incoming::screen(entries, asker, scope, &local.roster())?;
    let bids: Vec<_> = ballots
        .iter()
        .map(|ballot| ballot.spend_claim.clone())
        .collect();
    let write = local.store.write(move |txn| {
        incoming.merge(txn)?;
        let holds = bids
            .iter()
            .map(|spend_claim| Some(spend_claim.as_ref()?.hold(txn)));
        Ok((holds.collect(), txn.epoch()))
    });
    write.await?
}

fn judge(local: &Local, ballot: &Ballot, held: Option<Held>) -> Verdict {
    let dependencies = ballot.dependencies.as_ref();
    match (
        dependencies.map(|dependencies| dependencies.check(&local.store)),
        held,
    ) {
        (Some(Err(why)), _) => Verdict::Refuse(why),
        (_, Some(Held::Taken)) => Verdict::Taken,
        (_, Some(Held::Expired)) => Verdict::Abstain,
        (Some(Ok(())), _) if !local.has_started() => Verdict::Abstain,
        _ => Verdict::Approve,
    }
}
