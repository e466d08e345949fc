//! The step from format 1 to format 2, on the release's database.

use std::path::Path;

use rusqlite::Connection;
use serde_json::json;

use super::{Upgraded, recording, text};
use crate::harness::{KITH, Node, command, eventually, run};

type Row = (String, String, Vec<u8>);

fn rows(database: &Path, maps: &str) -> Vec<Row> {
    let database = Connection::open(database).unwrap();
    let sql = format!("SELECT map, key, record FROM entries WHERE map IN ({maps}) ORDER BY 1, 2");
    let mut query = database.prepare(&sql).unwrap();
    let rows = query.query_map([], |row| row.try_into()).unwrap();
    rows.map(Result::unwrap).collect()
}

fn format(database: &Path) -> u32 {
    let database = Connection::open(database).unwrap();
    (database.query_row("PRAGMA user_version", [], |row| row.get(0))).unwrap()
}

#[tokio::test]
async fn three_nodes_that_migrate_separately_hold_the_same_records() {
    let mut states = Vec::new();
    for _ in 0..3 {
        let node = Upgraded::start().await.node;
        node.stop().await;
        assert_eq!(format(&node.db_path()), 2);
        let maps = "'people', 'groups', 'memberships', 'users', 'clients', 'client_lists'";
        states.push(rows(&node.db_path(), maps));
    }
    assert!(states[0].iter().any(|(map, ..)| map == "memberships"));
    assert!(states[0] == states[1] && states[0] == states[2]);
}

#[tokio::test]
async fn a_node_that_dies_in_the_middle_of_the_migration_loses_nothing() {
    const COPIES: usize = 1200;
    let database = std::fs::read(recording("kith.db")).unwrap();
    let node = Upgraded::configure(Node::builder()).file("data/kith.db", database);
    let kith = Upgraded::on(node.build());
    let path = kith.node.db_path();
    let users = kith.issued["users"].as_array().unwrap();
    let alice = users
        .iter()
        .find(|user| user["username"] == "alice")
        .unwrap();
    copy_user(&path, "alice", text(&alice["sub"]), COPIES);
    let before = rows(&path, "'users', 'people'");

    // The kernel kills it as soon as it has written this many blocks of the migration to its log.
    for blocks in [100, 1500] {
        let mut limited = command("sh");
        let script = format!("ulimit -c 0; ulimit -f {blocks}; exec \"$0\" --config config.toml");
        limited
            .args(["-c", &script, KITH])
            .current_dir(kith.node.dir());
        assert!(!run(limited).await.status.success());
        let log = path.with_extension("db-wal");
        assert!(log.metadata().unwrap().len() > 0);
        assert_eq!(format(&path), 1);
        assert!(rows(&path, "'users', 'people'") == before);
    }

    kith.node.start().await;
    let expected = users.len() + COPIES;
    eventually("every user is counted", async || {
        kith.node.stats().await["counts"]["users"] == expected
    })
    .await;
    let last = kith.admin_reads(&format!("users/copy{}", COPIES - 1)).await;
    assert_eq!(last["groups"], alice["groups"]);
}

/// Adds users of format 1 who differ from this one in their name and `sub`.
fn copy_user(database: &Path, username: &str, sub: &str, copies: usize) {
    let users = rows(database, "'users'");
    let (.., record) = users.iter().find(|(_, key, _)| key == username).unwrap();
    let at = record
        .windows(sub.len())
        .position(|bytes| bytes == sub.as_bytes())
        .unwrap();
    let mut database = Connection::open(database).unwrap();
    let txn = database.transaction().unwrap();
    for number in 0..copies {
        let mut record = record.clone();
        record[at..at + 8].copy_from_slice(format!("{number:08}").as_bytes());
        let insert = "INSERT INTO entries VALUES
            (NULL, 'users', ?, NULL, NULL, (SELECT max(seq) + 1 FROM changes), 0, 0, 0, 0, ?)";
        txn.execute(insert, (format!("copy{number}"), record))
            .unwrap();
        let sequence =
            "INSERT INTO changes SELECT seq, id FROM entries WHERE id = last_insert_rowid()";
        txn.execute(sequence, []).unwrap();
    }
    txn.commit().unwrap();
}

#[tokio::test]
async fn groups_that_differed_only_by_case_stay_apart_and_match_exactly() {
    let kith = Upgraded::start().await;
    assert_eq!(
        kith.admin_reads("users/both").await["groups"],
        json!(["Wiki", "wiki"])
    );
    let admin = kith.browser("admin");
    let client = admin
        .create_client(json!({ "allowed_groups": ["wiki"] }))
        .await;
    kith.node
        .sign_in("alice")
        .await
        .code(&client, "openid")
        .await;

    let bob = kith.node.sign_in("bob").await;
    let refusal = bob.authorize(&client, "openid").await;
    assert_eq!(refusal.redirect_param("error").unwrap(), "access_denied");
    // He is in `Admins`.
    bob.get("/api/admin/users").await.expect(403);
}

#[tokio::test]
async fn of_two_users_who_shared_an_address_the_first_keeps_it_verified() {
    let kith = Upgraded::start().await;
    let client = kith.browser("admin").create_client(json!({})).await;
    for (username, is_verified) in [("alice", true), ("both", false)] {
        let user = kith.node.sign_in(username).await;
        let token = user
            .tokens(&client, "openid email")
            .await
            .field("access_token");
        let claims = user.get("/userinfo").bearer(&token).await.json();
        assert_eq!(claims["email_verified"], is_verified, "{username}");
    }
}
