//! How often a link is used. Nodes with many peers use each link less often, so that what a write
//! costs a mesh grows with its nodes and not with its links. No I/O: randomness is passed in.

use std::{collections::BTreeMap, ops::Bound, time::Duration};

use super::link::{Link, SendRate};

/// Under load, writes that nobody waits for gather this long for each peer that the node has.
const PUSH_SPACING_PER_PEER: Duration = Duration::from_millis(5);
const MIN_PUSH_SPACING: Duration = Duration::from_millis(10);
const MAX_PUSH_SPACING: Duration = Duration::from_secs(1);

/// The rounds of an interval, besides the one with the next peer in order of id.
const RANDOM_ROUNDS: u64 = 2;

impl SendRate {
    /// The round with the next peer reaches every node of a mesh in each interval. The random ones
    /// spread a write that few nodes hold as an epidemic does. A peer with few links, such as a
    /// spoke, has few others to be repaired by, and so gets every round.
    pub(super) fn of(peer: &str, me: &str, links: &BTreeMap<String, Link>, random: u64) -> Self {
        let peers = links.values().filter(|link| link.is_direct()).count() as u32;
        let after_me = links.range::<str, _>((Bound::Excluded(me), Bound::Unbounded));
        let next = after_me.chain(links).find(|(_, link)| link.is_direct());
        let theirs = links
            .get(peer)
            .and_then(Link::direct_peers)
            .map_or(0, |direct_peers| direct_peers.len() as u32);
        let others = u64::from(peers.min(theirs).saturating_sub(1)).max(1);
        Self {
            push_spacing: (PUSH_SPACING_PER_PEER * peers).clamp(MIN_PUSH_SPACING, MAX_PUSH_SPACING),
            gets_round: next.is_none_or(|(id, _)| id == peer) || random % others < RANDOM_ROUNDS,
        }
    }
}
