//! A node that cannot commit fails the request, and changes nothing in memory either.

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
use serde_json::json;

use crate::harness::*;

/// Past the file size limit a write then fails, as on a full disk, where it would raise a signal.
const IGNORE_SIGXFSZ: [&str; 4] = ["sh", "-c", "trap '' XFSZ; exec \"$@\"", "sh"];

/// While it is full, no file of the node takes a byte: neither the database nor the log.
fn full_disk(node: &Node, full: bool) {
    let usual = getrlimit(Resource::Fsize);
    let limit = Rlimit {
        current: if full { Some(0) } else { usual.current },
        ..usual
    };
    prlimit(Pid::from_raw(node.pid() as i32), Resource::Fsize, limit).unwrap();
}

/// The statement fails in the middle of a transaction, which SQLite leaves open.
fn failing_commits(node: &Node, failing: bool) {
    let sql = match failing {
        true => {
            "CREATE TRIGGER fault BEFORE INSERT ON changes BEGIN SELECT RAISE(ABORT, 'fault'); END"
        }
        false => "DROP TRIGGER fault",
    };
    rusqlite::Connection::open(node.db_path())
        .unwrap()
        .execute_batch(sql)
        .unwrap();
}

async fn cluster(size: usize, mode: &str) -> Cluster {
    let quick =
        "[server]\nid_token_signing_algorithm = 'ES256'\n[cluster]\nquorum_timeout_ms = 20000";
    Cluster::builder(size)
        .mode(mode)
        .toml(quick)
        .each(|node| node.under(&IGNORE_SIGXFSZ))
        .start()
        .await
}

#[tokio::test]
async fn a_full_disk_or_failed_commit_fails_each_write_and_changes_nothing() {
    let node = &cluster(1, "off").await[0];
    let admin = node.admin().await;
    let client = admin.create_client(json!({})).await;
    for fault in [full_disk, failing_commits] {
        let refresh_token = admin.tokens(&client, "openid").await.field("refresh_token");
        let code = admin.code(&client, "openid").await;
        let route = format!("/api/admin/clients/{}", client.id);

        fault(node, true);
        for request in [
            admin.redeem(&client, &code),
            admin.redeem(&client, &code),
            admin.refresh(&client, &refresh_token),
            admin.post_as(&client, "/revoke", &[("token", &refresh_token)]),
            admin.fork().post("/api/auth/logout"),
            admin.delete(&route),
            admin
                .post("/api/admin/keys/rotate")
                .json(json!({ "immediate": true })),
        ] {
            request.await.expect_error(503, "temporarily_unavailable");
        }
        admin.client_credentials(&client).await.expect(200);
        assert!(node.stats().await["gossip"]["persist_errors"].as_u64() > Some(0));
        fault(node, false);

        admin.get(&route).await.expect(200);
        admin.refresh(&client, &refresh_token).await.expect(200);
        admin.redeem(&client, &code).await.expect(200);
        node.kill();
        node.start().await;
        admin
            .redeem(&client, &code)
            .await
            .expect_error(400, "invalid_grant");
    }
}

#[tokio::test]
async fn a_forwarded_code_stays_good_when_its_origin_or_its_asker_cannot_commit() {
    let nodes = cluster(2, "forwarding").await;
    let (origin, asker) = (&nodes[0], &nodes[1]);
    let admin = origin.admin().await;
    let client = admin.create_client(json!({})).await;
    for full in [origin, asker] {
        let code = admin.code(&client, "openid").await;
        nodes.converged().await;
        full_disk(full, true);
        admin
            .at(asker)
            .redeem(&client, &code)
            .await
            .expect_error(503, "temporarily_unavailable");
        full_disk(full, false);
        admin.at(asker).redeem(&client, &code).await.expect(200);
        admin
            .redeem(&client, &code)
            .await
            .expect_error(400, "invalid_grant");
    }
}

#[tokio::test]
async fn strict_voters_that_cannot_commit_make_no_majority() {
    let nodes = cluster(3, "strict").await;
    let admin = nodes[0].admin().await;
    let client = admin.create_client(json!({})).await;
    let refresh_token = wait_for("the cluster issues tokens", async || {
        let reply = admin
            .redeem(&client, &admin.code(&client, "openid").await)
            .await;
        (reply.status == 200).then(|| reply.field("refresh_token"))
    })
    .await;
    let code = admin.code(&client, "openid").await;
    nodes.converged().await;

    nodes[1..].iter().for_each(|node| full_disk(node, true));
    admin
        .redeem(&client, &code)
        .await
        .expect_error(503, "temporarily_unavailable");
    admin
        .post_as(&client, "/revoke", &[("token", &refresh_token)])
        .await
        .expect(503);
    nodes[1..].iter().for_each(|node| full_disk(node, false));

    eventually("the code is redeemed", async || {
        let reply = admin.redeem(&client, &code).await;
        reply.status != 503 && reply.expect(200).json()["access_token"].is_string()
    })
    .await;
}
