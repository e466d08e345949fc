//! Who is in which group: a record for each pair, so that each merges on its own.
//!
//! A node of format 1 writes a user's groups as one list. The functions here take `listed_at`, the
//! stamp of the latest such list, and count no membership that is older than it.

use std::collections::BTreeSet;

use super::group;
use super::maps::MEMBERSHIPS;
use crate::crdt::{Crdt, Record, Stamp, set};
use crate::store::{Index, Txn, View};

pub(super) const BY_GROUP: Index = Index {
    name: "group members",
    map: MEMBERSHIPS,
    term: |key, record| set::contains(record).then(|| split(key).1.to_owned()),
};

/// The keys of a user's groups.
pub(super) fn group_ids(view: &impl View, sub: &str, listed_at: Stamp) -> Vec<String> {
    let records = of_user(view, sub).into_iter();
    let held = records.filter(|(_, record)| counts(record, listed_at));
    held.map(|(group_id, _)| group_id).collect()
}

/// The users who may be in a group. The index can list too many, so the caller must check each
/// user's own groups.
pub(crate) fn candidates(view: &impl View, group_id: &str) -> Vec<String> {
    let found = view.find(BY_GROUP, group_id).into_iter();
    found.map(|(key, _)| split(&key).0.to_owned()).collect()
}

/// Puts a user in the groups of these exact names and in no others. It writes only what differs.
pub(super) fn replace(txn: &mut Txn<'_>, sub: &str, listed_at: Stamp, names: &[String]) {
    let mut unwanted = BTreeSet::from_iter(group_ids(txn, sub, listed_at));
    let (stamp, node) = (txn.stamp(), txn.epoch());
    for name in names {
        if !unwanted.remove(&group::id(name)) {
            add(txn, sub, name, stamp);
        }
    }
    for group_id in unwanted {
        let key = key(sub, &group_id);
        let held = txn.record(MEMBERSHIPS, &key).unwrap_or_default();
        txn.merge(MEMBERSHIPS, &key, set::removal(&held, stamp, node));
    }
}

/// Puts a user in a group as of `stamp`. A removal that is later than that stays in force.
pub(super) fn add(txn: &mut Txn<'_>, sub: &str, name: &str, stamp: Stamp) {
    let key = key(sub, &group::ensure(txn, name));
    let held = txn.record(MEMBERSHIPS, &key).unwrap_or_default();
    let mut addition = set::addition(&held, stamp);
    addition.merge(&held);
    if addition != held {
        txn.merge(MEMBERSHIPS, &key, addition);
    }
}

/// Deletes every membership of a user who is being deleted.
pub(super) fn delete_all(txn: &mut Txn<'_>, sub: &str) {
    for (group_id, record) in of_user(txn, sub) {
        txn.merge(MEMBERSHIPS, &key(sub, &group_id), record.tombstone());
    }
}

/// Each group that a user has ever been in, by its key, with the record of the membership.
pub(super) fn of_user(view: &impl View, sub: &str) -> Vec<(String, Record)> {
    let records = view.records_under(MEMBERSHIPS, &key(sub, "")).into_iter();
    (records.map(|(key, record)| (split(&key).1.to_owned(), record))).collect()
}

/// The user's `sub` and the group's key.
pub(super) fn split(key: &str) -> (&str, &str) {
    key.rsplit_once('/').unwrap_or_default()
}

fn key(sub: &str, group_id: &str) -> String {
    format!("{sub}/{group_id}")
}

fn counts(record: &Record, listed_at: Stamp) -> bool {
    set::contains(record) && record.newest_stamp() >= listed_at
}
