//! How often a link is used. Nodes with many peers use each link less often, so that what a write
//! costs a mesh grows with its nodes and not with its links. No I/O: randomness is passed in.

use std::{collections::BTreeMap, ops::Bound, time::Duration};

use super::link::{Link, SendRate};

/// Under load, writes that no caller waits for are batched for this long, times the number of
/// peers.
const PUSH_SPACING_PER_PEER: Duration = Duration::from_millis(5);
const MIN_PUSH_SPACING: Duration = Duration::from_millis(10);
const MAX_PUSH_SPACING: Duration = Duration::from_secs(1);

/// How many rounds in each interval go to random peers. One more goes to the next peer by id.
const RANDOM_ROUNDS: u64 = 2;

impl SendRate {
    /// Each node has a round with the next peer by id, so every node of a mesh is reached in each
    /// interval. The random rounds quickly spread a write that only a few nodes hold. A peer with
    /// few links, such as a spoke, gets every round, because few others can repair it.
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
