//! What becomes of a node's keys when it is removed, wiped, restored or copied.

use std::path::Path;

use super::*;

/// Nodes with one key each, which is quick to make.
fn nodes(size: usize) -> Cluster {
    Cluster::builder(size)
        .toml("[server]\nid_token_signing_algorithm = 'ES256'")
        .build()
}

async fn started(size: usize) -> (Cluster, Http, Client) {
    let cluster = nodes(size);
    cluster.start().await;
    agreed_jwks(&cluster, size).await;
    let admin = cluster[0].admin().await;
    let client = admin.create_client(json!({})).await;
    cluster.converged().await;
    (cluster, admin, client)
}

async fn state(admin: &Http, token: &str) -> Value {
    let listed = admin.get("/api/admin/keys").await.expect(200).json();
    let key = listed
        .as_array()
        .unwrap()
        .iter()
        .find(|key| key["kid"] == kid(token));
    key.map_or(Value::Null, |key| key["state"].clone())
}

fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

fn private_keys(node: &Node) -> Vec<Vec<u8>> {
    let database = rusqlite::Connection::open(node.db_path()).unwrap();
    let stored: Vec<u8> = database
        .query_row("SELECT token_keys FROM node_keys", [], |row| row.get(0))
        .unwrap();
    let keys: Vec<(String, serde_bytes::ByteBuf)> = ciborium::from_reader(&*stored).unwrap();
    keys.into_iter().map(|(_, der)| der.into_vec()).collect()
}

fn holds(node: &Node, secret: &[u8]) -> bool {
    let files = node.dir().join("data").read_dir().unwrap();
    let mut contents = files.map(|file| std::fs::read(file.unwrap().path()).unwrap());
    contents.any(|bytes| bytes.windows(secret.len()).any(|window| window == secret))
}

#[tokio::test]
async fn a_retired_nodes_tokens_run_out_and_a_lost_nodes_are_void_even_once_it_is_seeded_again() {
    let (cluster, admin, client) = started(3).await;
    let (retired, lost) = (
        token(&cluster[1], &client).await,
        token(&cluster[2], &client).await,
    );
    let mut identity = cluster[2]
        .http()
        .get("/api/gossip/kem-info")
        .await
        .expect(200)
        .json();
    cluster[1].kill();
    cluster[2].kill();

    delete(&admin, "/api/admin/nodes/node1?keep_previous=true").await;
    assert_eq!(state(&admin, &retired).await, "retired");
    assert!(admin.is_active(&client, &retired).await);

    delete(&admin, "/api/admin/nodes/node2").await;
    assert!(!publishes(&cluster[0], &kid(&lost)).await);
    assert!(!admin.is_active(&client, &lost).await);

    let known = [
        "node_id",
        "kem_public_key_der",
        "gossip_signing_pub_key_der",
    ];
    identity
        .as_object_mut()
        .unwrap()
        .retain(|name, _| known.contains(&name.as_str()));
    let seeded = cluster[0]
        .admin()
        .await
        .post("/api/admin/nodes/seed")
        .json(identity)
        .await;
    assert!((200..300).contains(&seeded.status), "{seeded:?}");
    cluster[2].start().await;
    let new = token_under_new_key(&cluster[2], &client, &lost).await;
    eventually("its new key counts", async || {
        admin.is_active(&client, &new).await
    })
    .await;
    assert!(!admin.is_active(&client, &lost).await);
}

#[tokio::test]
async fn a_wiped_node_retires_the_key_that_it_lost() {
    let (cluster, admin, client) = started(2).await;
    let old = token(&cluster[1], &client).await;
    cluster[1].wipe();
    cluster.start().await;

    eventually("the lost key is retired", async || {
        state(&admin, &old).await == "retired"
    })
    .await;
    let published = agreed_jwks(&cluster, 3).await;
    let new = token(&cluster[1], &client).await;
    assert_eq!(state(&admin, &new).await, "active");
    assert!(verifies(&old, &published) && verifies(&new, &published));
}

#[tokio::test]
async fn a_restored_node_never_signs_with_a_key_that_was_deleted_since() {
    let (cluster, admin, client) = started(2).await;
    let (node, backup) = (&cluster[1], scratch());
    let deleted = token(node, &client).await;
    node.stop().await;
    copy_folder(&node.dir().join("data"), backup.path());
    node.start().await;
    delete(
        &admin.at(node),
        &format!("/api/admin/keys/{}", kid(&deleted)),
    )
    .await;
    let after_backup = token(node, &client).await;
    assert!(admin.is_active(&client, &after_backup).await);

    node.wipe();
    copy_folder(backup.path(), &node.dir().join("data"));
    node.start().await;
    let new = token(node, &client).await;
    assert!(![kid(&deleted), kid(&after_backup)].contains(&kid(&new)));
    assert!(admin.is_active(&client, &new).await);
    assert!(node.http().is_active(&client, &after_backup).await);
    assert!(!node.http().is_active(&client, &deleted).await);
}

#[tokio::test]
async fn a_node_started_on_a_copy_erases_the_originals_key_and_leaves_it_in_use() {
    let cluster = nodes(2);
    let (original, copy) = (&cluster[0], &cluster[1]);
    original.set("gossip", "startup_wait_secs", 1);
    original.start().await;
    let admin = original.admin().await;
    let client = admin.create_client(json!({})).await;
    let before = token(original, &client).await;
    original.stop().await;
    copy_folder(&original.dir().join("data"), &copy.dir().join("data"));
    let copied = private_keys(copy).remove(0);
    assert!(holds(copy, &copied));

    cluster.start().await;
    let published = agreed_jwks(&cluster, 2).await;
    let own = token(copy, &client).await;
    assert!(kid(&own) != kid(&before) && verifies(&own, &published));
    assert_eq!(kid(&token(original, &client).await), kid(&before));
    copy.kill();
    assert!(!holds(copy, &copied));
}
