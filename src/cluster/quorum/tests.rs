//! The rule for k, case by case, and the wire names of a ballot.

use ciborium::cbor;

use super::{
    ballot::{Ballot, Verdict, Vote},
    tally::*,
};
use crate::{
    crdt::cbor,
    state::revocation::{Dependencies, Revoked},
};

/// A voter for each letter: `a`pproved, `m`issed, `r`efused, `w`aiting, `d`own and waiting, or a
/// `n`ew member that approved. The asker's epoch is 1, and the peers' count up from 2.
fn tally(approvals: Approvals, peers: &str) -> Tally {
    let voter = |(epoch, letter)| {
        let verdict = match letter {
            'a' | 'n' => Some(Verdict::Approve),
            'm' => Some(Verdict::Abstain),
            'r' => Some(Verdict::Refuse(Revoked::Client)),
            _ => None,
        };
        Voter {
            counts: letter != 'n',
            live: letter != 'd',
            vote: verdict.map(|verdict| Vote {
                verdict,
                epoch,
                members: 0,
            }),
        }
    };
    Tally {
        requirement: Requirement {
            approvals,
            electors: Vec::new(),
        },
        asker: voter((1, 'a')),
        peers: (2..).zip(peers.chars()).map(voter).collect(),
    }
}

#[test]
fn k_is_most_of_the_live_peers_and_never_less_than_a_majority() {
    use Outcome::{Approved, NoQuorum};
    for (peers, k, outcome) in [
        ("w", 1, None),
        ("aw", 2, None),
        ("aa", 2, Some(Approved)),
        ("am", 1, Some(Approved)),
        ("ad", 1, Some(Approved)),
        ("mm", 1, Some(NoQuorum)),
        ("aaww", 3, None),
        ("aamm", 2, Some(Approved)),
        ("addd", 2, None),
        ("ammm", 2, Some(NoQuorum)),
        ("amm", 2, Some(NoQuorum)),
        ("", 1, Some(NoQuorum)),
    ] {
        let tally = tally(Approvals::MajorityAndMostLive, peers);
        assert_eq!((tally.k(), tally.outcome()), (k, outcome), "{peers}");
    }
}

#[test]
fn a_refusal_is_never_overridden() {
    let outcome = tally(Approvals::Exactly(1), "aaar").outcome();
    assert_eq!(outcome, Some(Outcome::Refused(Revoked::Client)));
}

#[test]
fn a_minority_cannot_enrol_its_way_to_a_majority() {
    let outcome = tally(Approvals::MajorityAndMostLive, "ammmnnn").outcome();
    assert_eq!(outcome, Some(Outcome::NoQuorum));
}

#[test]
fn an_asker_that_has_forgotten_members_is_held_to_its_voters_count() {
    let mut tally = tally(Approvals::MajorityAndMostLive, "a");
    tally.peers[0].vote.as_mut().unwrap().members = 5;
    assert_eq!(tally.outcome(), Some(Outcome::NoQuorum));
}

#[test]
fn a_voter_that_lost_its_disk_does_not_decide_an_older_code() {
    let mut tally = tally(Approvals::MajorityAndMostLive, "am");
    tally.requirement.electors = vec![1, 2, 3];
    assert_eq!(tally.outcome(), Some(Outcome::Approved));
    tally.requirement.electors = vec![1, 99, 3];
    assert_eq!(tally.outcome(), Some(Outcome::NoQuorum));
}

/// A voter that did not recognise a field would approve without doing what it asks.
#[test]
fn a_ballot_of_the_first_release_is_read_whole() {
    let claim = cbor!({ "id" => "code", "expires_at_ms" => 1, "claim" => 2, "released" => [3] });
    let sent = cbor!({ "standing" => Dependencies::default(), "bid" => claim.unwrap() });
    let ballot: Ballot = cbor::decode(&cbor::encode(&sent.unwrap())).unwrap();
    assert!(ballot.dependencies.is_some());
    assert_eq!(ballot.spend_claim.unwrap().id, "code");
}
