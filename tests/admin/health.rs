//! What the health report says is wrong, and what a strict node answers without a majority.

use serde_json::{Value, json};

use super::{column, list};
use crate::harness::*;

/// The report, once its problems hold every one of `phrases`.
async fn report_that_says(admin: &Http, phrases: &[&str]) -> Value {
    wait_for(&format!("the report says {phrases:?}"), async || {
        let report = admin.get("/api/admin/cluster").await.expect(200).json();
        let problems = report["problems"].to_string();
        phrases
            .iter()
            .all(|phrase| problems.contains(phrase))
            .then_some(report)
    })
    .await
}

#[tokio::test]
async fn a_cut_link_mixed_modes_and_an_absent_peer_are_put_in_words() {
    let cluster = Cluster::builder(3).build();
    cluster[2].set("cluster", "distributed_mode", "forwarding");
    let proxy = Proxy::to([cluster[2].port()]).await;
    cluster.route(|from, to| {
        if (from, to) == (1, 2) {
            proxy.url_of(&cluster[2])
        } else {
            cluster[to].url("")
        }
    });
    let closed = Port::reserve();
    let absent = format!("http://127.0.0.1:{closed}");
    cluster[0].set(
        "gossip",
        "peers",
        vec![cluster[1].url(""), cluster[2].url(""), absent.clone()],
    );
    cluster[2].set("gossip", "peers", vec![cluster[0].url("")]);
    cluster.start().await;
    let admin = cluster[0].admin().await;
    report_that_says(
        &admin,
        &["eventual on node0, node1; forwarding on node2", &absent],
    )
    .await;
    eventually("the link is up", async || {
        cluster[1].stats().await["gossip"]["peer_last_sync"]["node2"].is_u64()
    })
    .await;

    proxy.cut();
    admin.at(&cluster[1]).create_client(json!({})).await;
    let report = report_that_says(&admin, &["The link from node1 to node2 is cut"]).await;
    let cut = json!({ "from": "node1", "to": "node2", "up": false });
    assert!(
        report["links"].as_array().unwrap().contains(&cut),
        "{report}"
    );
    let node = &report["nodes"][2];
    assert_eq!(node["version"], env!("CARGO_PKG_VERSION"));
    assert!(
        node["last_sync"].is_string() && node["clock_skew_ms"].is_i64(),
        "{node}"
    );
}

#[tokio::test]
async fn a_node_that_dials_but_is_not_dialled_is_not_called_down() {
    let cluster = Cluster::builder(2).build();
    cluster[0].set("gossip", "peers", vec![cluster[0].url("")]);
    cluster.start().await;
    let admin = cluster[0].admin().await;
    report_that_says(&admin, &["node1 dials this cluster, but no node dials it"]).await;
    cluster[1].kill();
    report_that_says(&admin, &["node1 is not answering"]).await;
}

#[tokio::test]
async fn without_a_majority_a_deletion_fails_however_often_it_is_repeated() {
    let cluster = Cluster::started(2, "strict").await;
    let admin = cluster[0].admin().await;
    let client = format!(
        "/api/admin/clients/{}",
        admin.create_client(json!({})).await.id
    );
    admin.create_user("alice", &[]).await;
    admin.create_user("bob", &[]).await;
    cluster[0].sign_in("alice").await;
    let sessions = list(&admin, "/api/admin/sessions?username=alice").await;
    let session = format!("/api/admin/sessions/{}", column(&sessions, "id")[0]);
    report_that_says(&admin, &["The quorum is at risk"]).await;

    cluster[1].kill();
    report_that_says(&admin, &["There is no quorum", "node1 is not answering"]).await;
    let routes = [&*client, &session, "/api/admin/users/bob"];
    for route in routes.iter().chain(&routes) {
        admin
            .delete(route)
            .await
            .expect_error(503, "temporarily_unavailable");
    }

    cluster[1].start().await;
    for route in routes {
        eventually("a majority holds it", async || {
            admin.delete(route).await.status == 404
        })
        .await;
        admin.at(&cluster[1]).get(route).await.expect(404);
    }
}
