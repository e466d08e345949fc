//! Decides when a new member becomes an established voter: once a majority of the established
//! voters has stored its record. This keeps a minority from enrolling new nodes to gain a majority.

use crate::{
    cluster::membership::{Peer, Roster},
    state::member,
    store::Txn,
};

/// What this node has to record about new members: those whose records it has stored, and those
/// that have become established voters.
#[derive(Default)]
pub(in crate::cluster) struct Promotions {
    me: String,
    held: Vec<String>,
    counting: Vec<String>,
}

impl Promotions {
    pub(in crate::cluster) fn due(roster: &Roster) -> Option<Self> {
        let (established, new): (Vec<_>, Vec<_>) =
            roster.enrolled().partition(|(_, p)| p.member().counts());
        let holds = |holder: &str, (id, peer): (&str, &Peer)| {
            holder == id || peer.member().holders().any(|other| other == holder)
        };
        let ids = |members: Vec<&(&str, &Peer)>| members.iter().map(|m| m.0.to_owned()).collect();

        let counting = if established.is_empty() {
            // In a new cluster, all members become established together, once a majority of them
            // has stored every member's record.
            let informed = new.iter().filter(|h| new.iter().all(|m| holds(h.0, *m)));
            let founded = new.len() > 1 && 2 * informed.count() > new.len();
            new.iter().filter(|_| founded).collect()
        } else {
            let holders = |m: &(&str, &Peer)| established.iter().filter(|h| holds(h.0, *m)).count();
            let widely_held = |m: &&(&str, &Peer)| 2 * holders(m) > established.len();
            new.iter().filter(widely_held).collect()
        };
        let promotions = Self {
            me: roster.me.clone(),
            held: ids(new.iter().filter(|m| !holds(&roster.me, **m)).collect()),
            counting: ids(counting),
        };
        (!promotions.held.is_empty() || !promotions.counting.is_empty()).then_some(promotions)
    }

    pub(in crate::cluster) fn write(&self, txn: &mut Txn<'_>) {
        for id in &self.held {
            member::note_held(txn, id, &self.me);
        }
        for id in &self.counting {
            member::note_counts(txn, id);
        }
    }
}
