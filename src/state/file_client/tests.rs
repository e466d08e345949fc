//! Files that change in every order.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{life, life_on, record_file};
use crate::crdt::Record;
use crate::state::SCHEMA;
use crate::state::maps::{FILE_CLIENTS, MEMBERS};
use crate::store::Store;
use crate::store::simulated::Disk;

/// Checks the life after each step, with `!` where the node's table is superseded. `aX` is node a
/// finding the table X in its file, `a-` not finding the id, and `a/` leaving the cluster.
async fn check(store: &Store, steps: &'static str, expected: &str) {
    let mut lives = Vec::new();
    for (node, table) in steps.split(' ').map(|step| step.split_at(1)) {
        let foreseen = life_on(store, "app", node, table);
        let step = store.write(move |txn| match table {
            "/" => txn.merge(MEMBERS, node, Record::default().tombstone()),
            "-" => _ = record_file(txn, node, &BTreeMap::new()),
            _ => _ = record_file(txn, node, &[("app".into(), table.into())].into()),
        });
        step.await.unwrap();
        let life = life(store, "app");
        let is_listed = !matches!(table, "/" | "-");
        if is_listed {
            assert_eq!(life_on(store, "app", node, table), foreseen, "{steps}");
            assert!(foreseen.is_none_or(|foreseen| foreseen == life), "{steps}");
        }
        let mark = if is_listed && foreseen.is_none() {
            '!'
        } else {
            ' '
        };
        lives.push(format!("{life}{mark}"));
    }
    assert_eq!(lives.join(" ").trim_end(), expected, "{steps}");
}

async fn check_each(cases: &[(&'static str, &str)]) {
    for (steps, expected) in cases {
        check(&boot(1), steps, expected).await;
    }
}

fn boot(seed: u64) -> Store {
    Disk::default().boot(SCHEMA, Arc::new(|| 1), seed)
}

async fn send(from: &Store, to: &Store) {
    let record = from.record(FILE_CLIENTS, "app").await.unwrap().unwrap();
    let merge = to.write(|txn| txn.merge(FILE_CLIENTS, "app", record));
    merge.await.unwrap();
}

#[tokio::test]
async fn a_file_that_is_out_of_date_or_a_new_secret_begins_no_life() {
    check_each(&[
        ("aX b- bX b- bX", "0  0  0  0  0"),
        ("aX bX aY bY bX", "0  0  0  0  0"),
        ("aX bX b- aY bX bY", "0  0  0  0  0  0"),
        ("aX bX b- bX a- aX", "0  0  0  0  0  0"),
        ("aX bX b- cX cY aY bY", "0  0  0  0  0  0  0"),
        ("aX bX b- bX cY", "0  0  0  0  0"),
    ])
    .await;
}

#[tokio::test]
async fn an_id_that_no_member_has_kept_begins_one_life() {
    check_each(&[
        ("aX a- bX", "0  0  1"),
        ("aX bX a- bX b- aX bX", "0  0  0  0  0  1  1"),
        ("aX bX a- b/ aX", "0  0  0  0  1"),
    ])
    .await;
}

#[tokio::test]
async fn the_old_application_stays_in_the_old_life() {
    check_each(&[
        ("aX bX a- aY bX b- bY", "0  0  0  1  1! 1  1"),
        ("aX bX a- aY bZ bY bX", "0  0  0  1  1! 1  1!"),
        ("aX bX a- aY b- bX cX", "0  0  0  1  1  1! 1!"),
        ("aX bX a- aY bY bX aX bX", "0  0  0  1  1  1! 2  2"),
    ])
    .await;
}

#[tokio::test]
async fn a_new_nodes_listing_is_judged_when_it_hears_the_history() {
    for (history, lives, listing, judged) in [
        ("aX a-", "0  0", "cX", "1"),
        ("aX bX a-", "0  0  0", "cX", "0"),
        ("aX bX a-", "0  0  0", "cY", "1"),
        ("aX a- aY", "0  0  1", "cX", "1!"),
        ("aX a- aY", "0  0  1", "cZ", "1"),
    ] {
        let (old, new) = (boot(1), boot(2));
        check(&old, history, lives).await;
        check(&new, listing, "0").await;
        send(&old, &new).await;
        check(&new, listing, judged).await;
    }
}
