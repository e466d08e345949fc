//! The lives of a `[[client]]`, so that an id which is removed and used again is a new client.
//!
//! Each node has its own configuration file, and the files do not change at the same moment. So
//! each node lists the ids in its file, and two rules follow from the listings:
//!
//! - An id is removed when a node that listed it no longer has it. A file that never had the id
//!   removes nothing, and nodes whose files still have it carry on as before.
//! - The next life begins when a removed id is listed anew. That ends the earlier lives' tokens on
//!   every node.
//!
//! Lives are counted from zero, which is also the life of a token that names none.

use std::collections::BTreeSet;

use super::maps::FILE_CLIENTS;
use crate::crdt::{Cell, Record, Stamp};
use crate::store::{Store, Txn};

/// The rank is twice the life, plus one if the id is removed. The value holds the listings that
/// were left at the last removal, which belong to the nodes whose files lag.
const STATE: &str = "state";
/// A field for each node, which says whether its file has the id. Its stamp names the listing.
const LISTING: &str = "node/";

/// The life that has begun, as far as this node knows.
pub(crate) fn life(store: &Store, id: &str) -> u64 {
    let life = |held: &Record| state_rank(held) / 2;
    store.memory().peek(FILE_CLIENTS, id, life).unwrap_or(0)
}

/// The life of an id that is in the file of `node`. It is right even before [`list`] has run.
pub(crate) fn life_on(store: &Store, id: &str, node: &str) -> u64 {
    let life = |held: &Record| state_rank(held) / 2 + u64::from(is_reused(held, node));
    store.memory().peek(FILE_CLIENTS, id, life).unwrap_or(0)
}

/// How a node's file differs from what the node had listed.
pub(crate) struct Changes {
    pub(crate) added: Vec<String>,
    pub(crate) removed: Vec<String>,
}

/// Records that the file of `node` has exactly `ids`.
pub(crate) fn record_file(
    txn: &mut Txn<'_>,
    node: &str,
    ids: &BTreeSet<String>,
    is_member: impl Fn(&str) -> bool,
) -> Changes {
    let mut records = txn.records(FILE_CLIENTS);
    records.retain(|_, held| listing(held, node).is_some());
    let listed: BTreeSet<_> = records.into_keys().collect();
    for id in listed.difference(ids) {
        unlist(txn, id, node, &is_member);
    }
    // Also those that are listed already, since a peer's removal may have crossed the listing.
    for id in ids {
        list(txn, id, node);
    }
    Changes {
        added: ids.difference(&listed).cloned().collect(),
        removed: listed.difference(ids).cloned().collect(),
    }
}

/// Returns the life that the id has afterwards.
pub(crate) fn list(txn: &mut Txn<'_>, id: &str, node: &str) -> u64 {
    let held = txn.record(FILE_CLIENTS, id).unwrap_or_default();
    let (mut edit, mut rank) = (held.edit(), state_rank(&held));
    if listing(&held, node).is_none() {
        edit = edit.with(format!("{LISTING}{node}"), Cell::latest(txn.stamp(), &true));
    }
    if is_reused(&held, node) {
        rank += 1;
        edit = edit.with(
            STATE,
            Cell::latest(txn.stamp(), &lagging(&held)).ranked(rank),
        );
    }
    txn.merge(FILE_CLIENTS, id, edit);
    rank / 2
}

pub(crate) fn unlist(txn: &mut Txn<'_>, id: &str, node: &str, is_member: impl Fn(&str) -> bool) {
    let held = txn.record(FILE_CLIENTS, id).unwrap_or_default();
    let Some(own) = listing(&held, node) else {
        return;
    };
    let stamp = txn.stamp();
    let mut edit = (held.edit()).with(format!("{LISTING}{node}"), Cell::latest(stamp, &false));
    // A node that lagged may get to the removal only after the id has gone to another application.
    let lagging = lagging(&held);
    let is_late = !is_removed(&held)
        && lagging.contains(&own)
        && listings(&held).any(|(other, listing)| is_member(other) && !lagging.contains(&listing));
    if !is_late {
        let left = listings(&held).map(|(_, listing)| listing);
        let left: Vec<_> = left.filter(|listing| *listing != own).collect();
        edit = edit.with(
            STATE,
            Cell::latest(stamp, &left).ranked(state_rank(&held) | 1),
        );
    }
    txn.merge(FILE_CLIENTS, id, edit);
}

/// Whether the id was removed, and `node` has it for another reason than that its file lags.
fn is_reused(record: &Record, node: &str) -> bool {
    is_removed(record) && listing(record, node).is_none_or(|own| !lagging(record).contains(&own))
}

fn is_removed(record: &Record) -> bool {
    state_rank(record) % 2 == 1
}

fn state_rank(record: &Record) -> u64 {
    record.cell(STATE).map_or(0, Cell::rank)
}

fn lagging(record: &Record) -> Vec<Stamp> {
    record.value(STATE).unwrap_or_default()
}

fn listing(record: &Record, node: &str) -> Option<Stamp> {
    listings(record).find_map(|(listed_by, stamp)| (listed_by == node).then_some(stamp))
}

fn listings(record: &Record) -> impl Iterator<Item = (&str, Stamp)> {
    let listed = (record.cells(LISTING)).filter(|(_, cell)| cell.value() == Some(true));
    listed.map(|(node, cell)| (node, cell.stamp()))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::state::SCHEMA;
    use crate::store::simulated::Disk;

    /// The life after each step. `+a` is node a finding the id in its file, and `-a` not finding it.
    async fn lives(steps: &'static str, members: &'static str) -> String {
        let store = Disk::default().boot(SCHEMA, Arc::new(|| 1), 1);
        let mut lives = Vec::new();
        for (sign, node) in steps.split(' ').map(|step| step.split_at(1)) {
            let ids = BTreeSet::from_iter((sign == "+").then(|| "app".to_owned()));
            let foreseen = life_on(&store, "app", node);
            let step =
                store.write(move |txn| record_file(txn, node, &ids, |n| members.contains(n)));
            step.await.unwrap();
            assert!(sign == "-" || foreseen == life(&store, "app"), "{steps}");
            lives.push(format!("{:2}", life(&store, "app")));
        }
        lives.join(" ")
    }

    #[tokio::test]
    async fn a_life_begins_once_however_the_files_lag() {
        for (steps, expected) in [
            ("+a -b +a +b", " 0  0  0  0"),
            ("+a +b -a +b -b +a +b", " 0  0  0  0  0  1  1"),
            ("+a +b -a +a +b -b +b", " 0  0  0  1  1  1  1"),
            ("+a +b -a +a -b +b -b +b", " 0  0  0  1  1  1  1  2"),
            ("+a -a +b", " 0  0  1"),
        ] {
            assert_eq!(lives(steps, "ab").await, expected, "{steps}");
        }
    }

    #[tokio::test]
    async fn a_node_that_has_left_the_cluster_keeps_no_life_going() {
        let steps = "+a +b -a +a -b +b";
        assert_eq!(lives(steps, "b").await, " 0  0  0  1  1  2");
    }
}
