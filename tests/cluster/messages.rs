//! Real messages, tampered with, misdirected and replayed.

use serde_json::json;

use super::{furnish, has_client, wiring::Tap};
use crate::harness::{Cluster, Node, Reply, eventually, wait_for};

const SYNC: &str = "/api/gossip/sync";

async fn post(node: &Node, route: &str, body: impl Into<reqwest::Body>) -> Reply {
    let request = node.http().post(route).body(body);
    request
        .header("content-type", "application/pkcs7-mime")
        .await
}

#[tokio::test]
async fn only_a_members_untouched_message_for_this_node_changes_anything() {
    let cluster = Cluster::builder(3).build();
    let tap = Tap::to(&cluster[1]).await;
    cluster.route(|from, to| {
        if (from, to) == (0, 1) {
            tap.url()
        } else {
            cluster[to].url("")
        }
    });
    cluster.start().await;
    let admin = cluster[0].admin().await;

    // Node 1 is put back to before the client, so that a message which carries it would show.
    cluster[1].stop().await;
    let before = cluster[1].dir().join("before.db");
    std::fs::copy(cluster[1].db_path(), &before).unwrap();
    cluster[1].start().await;
    cluster.converged().await;
    // The client is known by its size. Node 1 may pull it before it is pushed, so try until it is.
    let uri = |n| format!("https://example.test/{n}/{}", "legible".repeat(140));
    let fields = json!({ "redirect_uris": (0..20).map(uri).collect::<Vec<_>>() });
    let (client, message) = wait_for("a push carries a client", async || {
        let skip = tap.seen(SYNC).len();
        let client = admin.create_client(fields.clone()).await;
        cluster.converged().await;
        let mut seen = tap.seen(SYNC).into_iter().skip(skip);
        let push = seen.find(|seen| (20_000..32_000).contains(&seen.body.len()));
        Some((client, push?))
    })
    .await;
    assert_eq!(message.headers["content-type"], "application/pkcs7-mime");
    assert!(!message.body.windows(7).any(|bytes| bytes == b"legible"));

    post(&cluster[2], SYNC, message.body.clone())
        .await
        .expect_error(400, "invalid_request");
    post(Node::shared().await, SYNC, message.body.clone())
        .await
        .expect(401);
    cluster[0].kill();
    cluster[2].kill();
    cluster[1].stop().await;
    super::place_database(&before, &cluster[1]);
    cluster[1].set("gossip", "startup_wait_secs", 0);
    cluster[1].start().await;

    for position in [0, 60, message.body.len() / 2, message.body.len() - 1] {
        let mut flipped = message.body.to_vec();
        flipped[position] ^= 1;
        post(&cluster[1], SYNC, flipped).await.expect(401);
    }
    post(&cluster[1], SYNC, "unsigned").await.expect(401);
    post(&cluster[1], "/api/internal/report", message.body.clone())
        .await
        .expect(400);
    post(&cluster[1], SYNC, message.reply.clone())
        .await
        .expect(401);
    cluster[1].set("gossip", "allowed_node_ids", vec!["node1", "node2"]);
    assert!(cluster[1].reload().await);
    post(&cluster[1], SYNC, message.body.clone())
        .await
        .expect(401);
    assert!(!has_client(&admin, &cluster[1], &client).await);

    cluster[1].set("gossip", "allowed_node_ids", vec!["node*"]);
    assert!(cluster[1].reload().await);
    post(&cluster[1], SYNC, message.body.clone())
        .await
        .expect(200);
    assert!(has_client(&admin, &cluster[1], &client).await);

    let route = format!("/api/admin/clients/{}", client.id);
    admin.at(&cluster[1]).delete(&route).await.expect(204);
    post(&cluster[1], SYNC, message.body).await.expect(200);
    assert!(
        !has_client(&admin, &cluster[1], &client).await,
        "a replay brought it back"
    );
}

#[tokio::test]
async fn the_internal_routes_are_404_below_forwarding_and_401_to_a_stranger() {
    let strict = Node::builder()
        .toml("[cluster]\ndistributed_mode = 'strict'")
        .start()
        .await;
    for route in ["/api/internal/token/auth-code", "/api/internal/quorum/vote"] {
        post(Node::shared().await, route, "x").await.expect(404);
        post(&Cluster::shared().await[0], route, "x")
            .await
            .expect(404);
        post(&strict, route, "x").await.expect(401);
        strict
            .http()
            .post(route)
            .header("x-kith-hops", "2")
            .await
            .expect(508);
    }
    strict
        .http()
        .get("/api/gossip/wrapping-key")
        .await
        .expect(401);
    post(&strict, "/api/gossip/register-kem", "x")
        .await
        .expect(401);
}

#[tokio::test]
async fn a_node_outside_the_allowlist_is_dropped_until_it_is_allowed() {
    let cluster = Cluster::builder(3)
        .shape(crate::harness::Shape::Line)
        .build();
    cluster[0].set("gossip", "allowed_node_ids", vec!["node1"]);
    cluster.iter().for_each(Node::spawn);
    for node in cluster.iter() {
        node.ready().await;
    }
    eventually("the far node's write has crossed", async || {
        cluster[0].stats().await["counts"]["signing_keys"]
            == cluster[2].stats().await["counts"]["signing_keys"]
            && super::member_count(&cluster[2]).await == 3
    })
    .await;
    assert_eq!(super::member_count(&cluster[0]).await, 2);

    cluster[0].set("gossip", "allowed_node_ids", vec!["node*"]);
    assert!(cluster[0].reload().await);
    furnish(&cluster).await;
    assert_eq!(super::member_count(&cluster[0]).await, 3);
}
