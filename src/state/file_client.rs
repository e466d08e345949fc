//! The lives of a `[[client]]`, so that an id which is removed and used again is a new client.
//!
//! Each node has its own configuration file, and the files do not change at the same moment. So
//! each node lists the ids in its file, each with a fingerprint of its table, and every table
//! belongs to one life:
//!
//! - A table that replaces another with no removal between them belongs to the same life.
//! - After a node has removed an id, listing it anew begins the next life, which ends the earlier
//!   lives' tokens on every node. The exception is a table that the client has had before, while
//!   another member has kept the client throughout: then one file was merely out of date.
//! - A table of an earlier life is superseded, and the node that has it serves nobody with it.
//!
//! Lives are counted from zero, which is also the life of a token that names none.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::maps::{FILE_CLIENTS, MEMBERS};
use crate::crdt::{Cell, Record, Stamp};
use crate::store::{Store, Txn};

/// Counts the lives.
const LIFE: &str = "life";
/// An [`Entry`] for each node, which only that node writes.
const NODE: &str = "node/";
/// The life of each table, by fingerprint. A first listing leaves this out, because a new node
/// lists its file before it has heard which life has begun.
const TABLE: &str = "table/";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Entry {
    Listed(Listing),
    Removed(Removal),
}

#[derive(Serialize, Deserialize)]
struct Listing {
    fingerprint: String,
    /// When the id came into the file. A change of the table keeps this.
    since: Stamp,
    /// The removals that it has been judged against already.
    seen: Vec<Stamp>,
}

#[derive(Serialize, Deserialize)]
struct Removal {
    at: Stamp,
    life: u64,
    /// The `since` of each listing that the other nodes had at the time.
    left: Vec<Stamp>,
}

/// How a node's file differs from what the node had listed.
pub(crate) struct Changes {
    pub(crate) added: Vec<String>,
    pub(crate) removed: Vec<String>,
}

/// The record of one id, read.
struct History {
    record: Record,
    life: u64,
    listings: BTreeMap<String, Listing>,
    /// Those made in this life, by nodes that have not listed the id again.
    removals: Vec<Removal>,
}

/// The life that has begun, as far as this node knows.
pub(crate) fn life(store: &Store, id: &str) -> u64 {
    (store.memory().peek(FILE_CLIENTS, id, current_life)).unwrap_or(0)
}

/// The life of a table in the file of `node`, or `None` if the table is superseded. It is right
/// even before [`list`] has run.
pub(crate) fn life_on(store: &Store, id: &str, node: &str, fingerprint: &str) -> Option<u64> {
    let memory = store.memory();
    let history = History::of(memory.peek(FILE_CLIENTS, id, Record::clone));
    let has_left = |node: &str| memory.peek(MEMBERS, node, Record::is_deleted) == Some(true);
    Some(history.life_for(node, fingerprint, has_left)).filter(|life| *life >= history.life)
}

/// Records that the file of `node` has exactly these ids, each with its table's fingerprint.
pub(crate) fn record_file(
    txn: &mut Txn<'_>,
    node: &str,
    tables: &BTreeMap<String, String>,
) -> Changes {
    let mut listed = txn.records(FILE_CLIENTS);
    listed.retain(|_, held| History::of(Some(held.clone())).listings.contains_key(node));
    let added = tables.keys().filter(|id| !listed.contains_key(*id));
    let removed = listed.keys().filter(|id| !tables.contains_key(*id));
    let changes = Changes {
        added: added.cloned().collect(),
        removed: removed.cloned().collect(),
    };
    for id in &changes.removed {
        unlist(txn, id, node);
    }
    // Also those that are listed already, since a peer's removal may have crossed the listing.
    for (id, fingerprint) in tables {
        list(txn, id, node, fingerprint);
    }
    changes
}

/// Returns the life that the table belongs to.
pub(crate) fn list(txn: &mut Txn<'_>, id: &str, node: &str, fingerprint: &str) -> u64 {
    let history = History::of(txn.record(FILE_CLIENTS, id));
    let has_left = |node: &str| (txn.record(MEMBERS, node)).is_some_and(|held| held.is_deleted());
    let life = history.life_for(node, fingerprint, has_left);
    let own = history.listings.get(node);
    if own.is_some_and(|own| own.fingerprint == fingerprint && history.has_outlasted_removals(own))
    {
        return life;
    }

    let stamp = txn.stamp();
    let listing = Listing {
        fingerprint: fingerprint.to_owned(),
        since: own.map_or(stamp, |own| own.since),
        seen: history.removals.iter().map(|removal| removal.at).collect(),
    };
    let entry = Cell::latest(stamp, &Entry::Listed(listing));
    let mut edit = history.record.edit().with(format!("{NODE}{node}"), entry);
    if life > history.life {
        for earlier in history.listings.values() {
            edit = with_table(edit, &earlier.fingerprint, history.life_of(earlier));
        }
        edit = with_table(edit, fingerprint, life).with(LIFE, Cell::counter(life));
    } else if let Some(own) = own {
        edit = with_table(edit, &own.fingerprint, history.life_of(own));
        edit = with_table(edit, fingerprint, life);
    }
    txn.merge(FILE_CLIENTS, id, edit);
    life
}

pub(crate) fn unlist(txn: &mut Txn<'_>, id: &str, node: &str) {
    let mut history = History::of(txn.record(FILE_CLIENTS, id));
    let Some(own) = history.listings.remove(node) else {
        return;
    };
    let (at, life) = (txn.stamp(), history.life_of(&own));
    let left = history.listings.values().map(|other| other.since).collect();
    let entry = Cell::latest(at, &Entry::Removed(Removal { at, life, left }));
    let edit = history.record.edit().with(format!("{NODE}{node}"), entry);
    txn.merge(FILE_CLIENTS, id, with_table(edit, &own.fingerprint, life));
}

impl History {
    fn of(record: Option<Record>) -> Self {
        let record = record.unwrap_or_default();
        let life = current_life(&record);
        let (mut listings, mut removals) = (BTreeMap::new(), Vec::new());
        for (node, cell) in record.cells(NODE) {
            match cell.value() {
                Some(Entry::Listed(listing)) => _ = listings.insert(node.to_owned(), listing),
                Some(Entry::Removed(removal)) if removal.life == life => removals.push(removal),
                _ => {}
            }
        }
        Self {
            record,
            life,
            listings,
            removals,
        }
    }

    /// The life that a table belongs to if `node` lists it now.
    fn life_for(&self, node: &str, fingerprint: &str, has_left: impl Fn(&str) -> bool) -> u64 {
        let own = self.listings.get(node);
        // The other members' listings that keep the present life going.
        let kept: Vec<_> = (self.listings.iter())
            .filter(|(other, _)| *other != node && !has_left(other))
            .map(|(_, listing)| listing)
            .filter(|other| self.life_of(other) == self.life && self.has_outlasted_removals(other))
            .collect();
        let is_kept = kept.iter().any(|other| other.fingerprint == fingerprint);
        let known = (self.recorded_life(fingerprint)).or(is_kept.then_some(self.life));
        let next = self.life.saturating_add(1);

        if !own.map_or(self.removals.is_empty(), |own| {
            self.has_outlasted_removals(own)
        }) {
            return known.filter(|_| !kept.is_empty()).unwrap_or(next);
        }
        let life = known.unwrap_or_else(|| own.map_or(self.life, |own| self.life_of(own)));
        let is_edited = own.is_none_or(|own| own.fingerprint != fingerprint);
        // Once the last file has gone back to an earlier application, the id is that one's again.
        if life < self.life && is_edited && kept.is_empty() {
            next
        } else {
            life
        }
    }

    fn has_outlasted_removals(&self, listing: &Listing) -> bool {
        (self.removals.iter()).all(|removal| {
            removal.left.contains(&listing.since) || listing.seen.contains(&removal.at)
        })
    }

    fn life_of(&self, listing: &Listing) -> u64 {
        self.recorded_life(&listing.fingerprint)
            .unwrap_or(self.life)
    }

    fn recorded_life(&self, fingerprint: &str) -> Option<u64> {
        let cell = self.record.cell(&format!("{TABLE}{fingerprint}"));
        cell.map(Cell::rank)
    }
}

fn current_life(record: &Record) -> u64 {
    record.cell(LIFE).map_or(0, Cell::rank)
}

/// Of two lives that are recorded for one table, the later wins.
fn with_table(edit: Record, fingerprint: &str, life: u64) -> Record {
    let field = format!("{TABLE}{fingerprint}");
    let life = life.max(edit.cell(&field).map_or(0, Cell::rank));
    edit.with(field, Cell::counter(life))
}
