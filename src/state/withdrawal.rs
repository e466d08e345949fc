//! "Remove access": a user revokes every token that one application holds for them.
//!
//! A credential lists the withdrawals that its node knew when the grant began, and any other
//! withdrawal revokes it. So a withdrawal also covers tokens that a node issued before receiving
//! it, and a grant that begins afterwards works at once, whatever the clocks say. The record never
//! expires, because a node that is cut off may keep issuing tokens for any length of time.

use serde::{Deserialize, Serialize};

use super::maps::WITHDRAWALS;
use crate::crdt::{Cell, Record};
use crate::store::{Store, Txn};

/// The latest withdrawal made by each node, under that node's epoch.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Withdrawals(Vec<(u32, u64)>);

impl Withdrawals {
    /// The withdrawals of this user from this client that this node knows now.
    pub(crate) fn known(store: &Store, sub: &str, client_id: &str) -> Self {
        let all = |held: &Record| Self(entries(held).collect());
        (store.memory().peek(WITHDRAWALS, &key(sub, client_id), all)).unwrap_or_default()
    }

    /// Whether this node knows of a withdrawal that is not among these.
    pub(super) fn are_outdated(&self, store: &Store, sub: &str, client_id: &str) -> bool {
        let is_listed = |(epoch, time)| self.0.iter().any(|own| own.0 == epoch && own.1 >= time);
        let all_listed = |held: &Record| entries(held).all(is_listed);
        store
            .memory()
            .peek(WITHDRAWALS, &key(sub, client_id), all_listed)
            == Some(false)
    }
}

pub(crate) fn withdraw(txn: &mut Txn<'_>, sub: &str, client_id: &str) {
    let stamp = txn.stamp();
    let cell = Cell::latest(stamp, &txn.now_ms()).ranked(stamp.time());
    let record = Record::default().with(txn.epoch().to_string(), cell);
    txn.merge(WITHDRAWALS, &key(sub, client_id), record);
}

/// Whether the user has withdrawn access since `since_ms`, by the wall clock. This is the fallback
/// for a grant that lists no withdrawals because a node of the first release handled it.
pub(super) fn is_any_since(store: &Store, sub: &str, client_id: &str, since_ms: u64) -> bool {
    let is_later = |cell: &Cell| cell.value().is_none_or(|at_ms: u64| at_ms >= since_ms);
    let any = |held: &Record| held.cells("").any(|(_, cell)| is_later(cell));
    store.memory().peek(WITHDRAWALS, &key(sub, client_id), any) == Some(true)
}

fn entries(record: &Record) -> impl Iterator<Item = (u32, u64)> {
    (record.cells("")).filter_map(|(epoch, cell)| Some((epoch.parse().ok()?, cell.rank())))
}

fn key(sub: &str, client_id: &str) -> String {
    [sub, client_id].join("/")
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use uuid::{NoContext, Timestamp, Uuid};

    use super::withdraw;
    use crate::crdt::Stamp;
    use crate::state::SCHEMA;
    use crate::state::revocation::{Dependencies, Subject};
    use crate::store::simulated::Disk;

    #[tokio::test]
    async fn a_grant_of_the_first_release_ends_only_if_it_began_before_the_withdrawal() {
        let store = Disk::default().boot(SCHEMA, Arc::new(|| 100_000), 1);
        store
            .write(|txn| withdraw(txn, "ann", "app"))
            .await
            .unwrap();
        for (began_secs, stands) in [(99, false), (101, true)] {
            let id = Uuid::new_v7(Timestamp::from_unix(NoContext, began_secs, 0));
            let dependencies = Dependencies {
                client: Some(("app".into(), Stamp::ZERO)),
                subject: Some(Subject::now(&store, "ann")),
                grant: Some(id.simple().to_string()),
                ..Dependencies::default()
            };
            assert_eq!(dependencies.check(&store).is_ok(), stands);
        }
    }
}
