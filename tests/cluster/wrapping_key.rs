//! Which key the cluster seals with, and what a rotation ends.

use serde_json::json;

use super::{furnish, wiring::Links};
use crate::harness::{Cluster, Http, Node, Reply, Shape, eventually};

fn key(letter: char) -> String {
    format!("{}A", letter.to_string().repeat(42))
}

async fn put(admin: &Http, key: &str, keep_previous: bool) -> Reply {
    let body = json!({ "key": key, "keep_previous": keep_previous });
    admin.put("/api/admin/keys/cluster").json(body).await
}

async fn is_signed_in(http: &Http, node: &Node) -> bool {
    http.at(node).get("/api/auth/profile").await.status == 200
}

#[tokio::test]
async fn a_rotation_reaches_the_end_of_a_line_and_voids_what_the_old_key_sealed() {
    let cluster = Cluster::builder(3).shape(Shape::Line).start().await;
    let (admin, client) = furnish(&cluster).await;
    let refresh = admin.tokens(&client, "openid").await.field("refresh_token");

    put(&admin, &key('B'), true).await.expect(200);
    cluster.converged().await;
    let far = admin.at(&cluster[2]);
    let refresh = far
        .refresh(&client, &refresh)
        .await
        .expect(200)
        .field("refresh_token");
    assert!(is_signed_in(&admin, &cluster[2]).await);

    put(&admin, &key('C'), false).await.expect(200);
    assert!(!is_signed_in(&admin, &cluster[0]).await);
    cluster.converged().await;
    assert!(!is_signed_in(&admin, &cluster[2]).await);
    far.refresh(&client, &refresh)
        .await
        .expect_error(400, "invalid_grant");

    let admin = cluster[0].admin().await;
    put(&admin, &key('B'), false).await.expect(409);
    cluster[2].restart().await;
    assert!(is_signed_in(&admin, &cluster[2]).await);
    let file = std::fs::read(cluster[2].db_path()).unwrap();
    let raw = [0x08, 0x20, 0x82].repeat(10);
    assert!(
        !file.windows(raw.len()).any(|bytes| bytes == raw),
        "the key is in the clear"
    );
}

#[tokio::test]
async fn an_older_fresh_node_displaces_neither_the_key_nor_the_admin() {
    let cluster = Cluster::builder(3)
        .toml("[gossip]\nstartup_wait_secs = 0")
        .build();
    cluster[2].set_env("KITH_ADMIN_PASSWORD", "the newcomer's own password");
    cluster[2].start().await;
    cluster[2].stop().await;
    cluster[0].start().await;
    cluster[1].start().await;
    cluster.converged().await;
    let admin = cluster[0].admin().await;
    let key_id = cluster[0].stats().await["wrapping_key_id"].clone();

    cluster.start().await;
    assert_eq!(cluster[2].stats().await["wrapping_key_id"], key_id);
    assert!(is_signed_in(&admin, &cluster[2]).await);
    cluster[2].admin().await;
}

#[tokio::test]
async fn the_key_from_the_environment_is_one_key_and_stays_replaced() {
    let cluster = Cluster::builder(2)
        .each(|node| node.env("KITH_CLUSTER_KEY", &key('D')))
        .start()
        .await;
    let first = cluster[0].stats().await;
    assert_eq!(first["counts"]["wrapping_keys"], 1);
    put(&cluster[0].admin().await, &key('E'), false)
        .await
        .expect(200);
    let second = cluster[0].stats().await["wrapping_key_id"].clone();
    assert_ne!(second, first["wrapping_key_id"]);

    cluster[1].wipe();
    cluster.start().await;
    assert_eq!(cluster[1].stats().await["wrapping_key_id"], second);
}

#[tokio::test]
async fn a_key_made_without_knowledge_of_a_removal_is_not_used() {
    let cluster = Cluster::builder(3).build();
    let links = Links::start(&cluster).await;
    let (admin, _) = furnish(&cluster).await;
    links.isolate(0);
    let unaware = admin.at(&cluster[1]);
    put(&unaware, &key('F'), true).await.expect(200);
    put(&unaware, &key('G'), true).await.expect(200);
    let exposed = cluster[1].stats().await["wrapping_key_id"].clone();
    let pulled = async || cluster[2].stats().await["wrapping_key_id"] == exposed;
    eventually("the stolen node has pulled the key", pulled).await;
    let forged = cluster[2].admin().await;
    admin.delete("/api/admin/nodes/node2").await.expect(204);
    cluster[2].kill();

    links.heal();
    cluster.converged().await;
    assert_ne!(cluster[1].stats().await["wrapping_key_id"], exposed);
    assert!(!is_signed_in(&forged, &cluster[1]).await);
}

#[tokio::test]
async fn a_node_that_is_only_dialled_is_brought_the_key() {
    let cluster = Cluster::builder(2).build();
    cluster[0].set("gossip", "peers", Vec::<String>::new());
    cluster.start().await;
    put(&cluster[1].admin().await, &key('H'), false)
        .await
        .expect(200);
    cluster.converged().await;
    assert!(is_signed_in(&cluster[1].admin().await, &cluster[0]).await);
}

#[tokio::test]
async fn fresh_nodes_that_met_each_other_first_do_not_displace_a_node_in_use() {
    let cluster = Cluster::builder(3)
        .toml("[gossip]\nstartup_wait_secs = 0")
        .build();
    cluster[0].start().await;
    let admin = cluster[0].admin().await;
    admin.create_client(json!({})).await;
    cluster[0].stop().await;
    cluster[1].start().await;
    cluster[2].start().await;
    cluster.converged().await;
    cluster[1].admin().await.create_client(json!({})).await;

    cluster.start().await;
    assert!(is_signed_in(&admin, &cluster[2]).await);
}
