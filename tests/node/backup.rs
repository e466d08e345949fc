//! Backups, restores, and a lost `admin` password.

use std::cell::RefCell;
use std::os::unix::fs::PermissionsExt;

use futures_util::future::join_all;
use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn a_backup_taken_under_load_restores_to_a_node_that_serves_all_that_it_held() {
    let node = Node::started().await;
    let admin = node.admin().await;
    admin.create_user("alice", &["staff"]).await;
    let app = admin.create_client(json!({})).await;
    let alice = node.sign_in("alice").await;
    let tokens = alice.tokens(&app, "openid offline_access").await;

    let created = RefCell::new(Vec::new());
    let load = join_all((0..4).map(async |_| {
        loop {
            let client = admin.create_client(json!({})).await;
            created.borrow_mut().push(client);
        }
    }));
    let back_up = async {
        eventually("the load is on", async || created.borrow().len() >= 20).await;
        let held = created.borrow().clone();
        node.kith(&["backup", "backup.db"]).await.success();
        held
    };
    let held = tokio::select! { held = back_up => held, _ = load => unreachable!() };
    let file = node.dir().join("backup.db");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    node.wipe();
    node.kith(&["restore", "backup.db"]).await.success();
    node.start().await;
    for client in &held {
        admin.client_credentials(client).await.expect(200);
    }
    assert!(admin.is_active(&app, &tokens.field("access_token")).await);
    alice
        .refresh(&app, &tokens.field("refresh_token"))
        .await
        .expect(200);
    alice.get("/api/auth/profile").await.expect(200);
    node.sign_in("alice").await;
}

#[tokio::test]
async fn neither_a_backup_nor_a_restore_destroys_anything() {
    let node = Node::started().await;
    let refusal = async |args: [&str; 2]| node.kith(&args).await.failure();
    // A backup job has the node's file, and not the secrets that it names.
    node.set_env("KITH_JOIN_SECRET_FILE", "absent");
    for _ in 0..2 {
        node.kith(&["backup", "backup.db"]).await.success();
    }
    node.set_env("KITH_JOIN_SECRET_FILE", "");
    for target in ["data/kith.db", "config.toml"] {
        assert!(
            refusal(["backup", target])
                .await
                .contains("not an earlier backup")
        );
    }
    assert!(
        refusal(["restore", "backup.db"])
            .await
            .contains("another kith process")
    );
    // Killed, so that the last write is still in the log and not in the file.
    node.admin().await.create_user("later", &[]).await;
    node.kill();

    let good = std::fs::read(node.dir().join("backup.db")).unwrap();
    let mut torn = good.clone();
    torn[4096..8192].fill(0xaa);
    // SQLite itself has no way to notice this.
    let mut altered = good.clone();
    altered[good
        .windows(9)
        .position(|bytes| bytes == b"$argon2id")
        .unwrap()
        + 40] ^= 1;
    let mut newer = good.clone();
    newer[60] = 1;
    let before = std::fs::read(node.db_path()).unwrap();
    for (bytes, expected) in [
        (&torn[..], ["damaged", "malformed"].as_slice()),
        (&good[..good.len() - 4096], &["damaged", "malformed"]),
        (&altered, &["does not match its checksum"]),
        (&newer, &["a newer Kith"]),
        (b"", &["it is empty"]),
    ] {
        node.write("bad.db", bytes);
        let message = refusal(["restore", "bad.db"]).await;
        assert!(
            expected.iter().any(|cause| message.contains(cause)),
            "{message}"
        );
    }
    assert!(std::fs::read(node.db_path()).unwrap() == before);

    let report = node.kith(&["restore", "backup.db"]).await.success();
    assert!(report.contains("kith.db.replaced-1"), "{report}");
    node.start().await;
    node.http().sign_in("later", PASSWORD).await.expect(401);
    node.stop().await;
    node.kith(&["restore", "data/kith.db.replaced-1"])
        .await
        .success();
    node.start().await;
    node.sign_in("later").await;
}

#[tokio::test]
async fn a_link_to_the_database_is_no_way_around_its_lock() {
    let node = Node::builder().toml("[db]\npath = 'link.db'").build();
    let link = node.dir().join("link.db");
    std::os::unix::fs::symlink("data/kith.db", &link).unwrap();
    node.start().await;
    node.kith(&["backup", "backup.db"]).await.success();
    for path in ["data/kith.db", "link.db"] {
        node.set("db", "path", path);
        let refusal = node.kith(&["restore", "backup.db"]).await.failure();
        assert!(refusal.contains("another kith process"), "{refusal}");
    }
    node.stop().await;
    node.kith(&["restore", "backup.db"]).await.success();
    assert!(link.is_symlink());
}

#[tokio::test]
async fn recovering_admin_gives_a_new_password_and_ends_the_old_sessions() {
    let node = Node::builder().build();
    assert!(
        node.kith(&["recover-admin"])
            .await
            .failure()
            .contains("No such file")
    );
    node.start().await;
    let old_session = node.admin().await;
    assert!(
        node.kith(&["recover-admin"])
            .await
            .failure()
            .contains("another kith process")
    );
    node.stop().await;

    node.set_env("KITH_ADMIN_PASSWORD", "");
    let report = node.kith(&["recover-admin"]).await.success();
    let file = report
        .trim()
        .strip_prefix("The new password of admin is in ")
        .unwrap();
    let password = std::fs::read_to_string(file).unwrap();
    // The first password is back in the environment, as it would be in a service's file.
    node.set_env("KITH_ADMIN_PASSWORD", PASSWORD);
    node.start().await;

    old_session.get("/api/auth/profile").await.expect(401);
    let admin = node.http();
    admin.sign_in("admin", PASSWORD).await.expect(401);
    admin.sign_in("admin", password.trim()).await.expect(200);
    assert!(
        admin
            .get("/api/admin/audit")
            .await
            .expect(200)
            .text()
            .contains("recover")
    );
}
