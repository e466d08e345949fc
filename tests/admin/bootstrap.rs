//! `kithctl cluster`: joining nodes, and looking after them.

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{column, list};
use crate::harness::*;

/// `answers` are the lines that the operator types when asked.
pub(super) async fn bootstrap(nodes: &[Node], answers: &str) -> Output {
    let home = &nodes[0];
    home.write("answers", answers);
    let mut shell = command("sh");
    shell.args([
        "-c",
        r#"exec "$0" "$@" <answers"#,
        KITHCTL,
        "cluster",
        "bootstrap",
    ]);
    shell.args(nodes.iter().map(|node| node.url("")));
    shell
        .current_dir(home.dir())
        .env("HOME", home.dir())
        .env("KITH_ADMIN_PASSWORD", PASSWORD);
    run(shell).await
}

async fn key_ids(nodes: &[Node]) -> Vec<Value> {
    join_all(
        nodes
            .iter()
            .map(async |node| node.stats().await["wrapping_key_id"].clone()),
    )
    .await
}

#[tokio::test]
async fn fresh_nodes_become_a_cluster_and_repeating_it_changes_nothing() {
    let cluster = Cluster::builder(3).unjoined().build();
    join_all(cluster.iter().map(Node::launch)).await;
    assert!(
        bootstrap(&cluster, "")
            .await
            .success()
            .contains("node0, node1, node2")
    );

    let keys = key_ids(&cluster).await;
    assert_eq!(keys, vec![keys[0].clone(); 3]);
    let admin = cluster[2].admin().await;
    eventually("a write is on all three when it is answered", async || {
        let created = admin
            .at(&cluster[1])
            .post("/api/admin/clients")
            .json(json!({ "client_name": "Wiki" }))
            .await;
        created.expect(201).header("x-kith-replicas") == Some("3")
    })
    .await;

    bootstrap(&cluster, "").await.success();
    assert_eq!(key_ids(&cluster).await, keys);
    assert_eq!(
        column(&list(&admin, "/api/admin/nodes").await, "node_id"),
        ["node0", "node1", "node2"]
    );
}

#[tokio::test]
async fn the_session_of_a_bootstrap_serves_every_node_until_logout() {
    let cluster = Cluster::builder(2).unjoined().build();
    join_all(cluster.iter().map(Node::launch)).await;
    bootstrap(&cluster, "").await.success();
    let without_password = async |node: &Node, verb: &str| {
        let mut kithctl = command(KITHCTL);
        kithctl.args(["--url", &node.url(""), verb]);
        kithctl.env("HOME", cluster[0].dir());
        run(kithctl).await
    };
    for node in cluster.iter() {
        without_password(node, "whoami").await.success();
    }
    without_password(&cluster[1], "logout").await.success();
    let refusal = without_password(&cluster[0], "whoami").await.failure();
    assert!(refusal.contains("not signed in"), "{refusal}");
}

#[tokio::test]
async fn it_asks_where_a_password_differs_and_changes_nothing_until_it_has_them_all() {
    const OLDEST: &str = "the password of the oldest node";
    let cluster = Cluster::builder(3).unjoined().build();
    cluster[1].set_env("KITH_ADMIN_PASSWORD", OLDEST);
    cluster[2].set_env("KITH_ADMIN_PASSWORD", "a third password");
    cluster[1].launch().await;
    join_all([cluster[0].launch(), cluster[2].launch()]).await;

    let refused = bootstrap(&cluster, &format!("{OLDEST}\n")).await.failure();
    assert!(
        refused.contains(&format!("accepted by {}", cluster[2].url(""))),
        "{refused}"
    );
    assert_eq!(cluster[0].stats().await["counts"]["nodes"], 1);

    let output = bootstrap(
        &cluster,
        &format!("a typing error\n{OLDEST}\na third password\n"),
    )
    .await;
    assert!(
        output.stderr.contains("That of node1 now holds"),
        "{output:?}"
    );
    output.success();
    for node in cluster.iter() {
        node.http().sign_in("admin", OLDEST).await.expect(200);
    }
    cluster[0]
        .http()
        .sign_in("admin", PASSWORD)
        .await
        .expect(401);
}

#[tokio::test]
async fn a_new_node_takes_the_running_clusters_key_and_admin() {
    let cluster = Cluster::builder(3).unjoined().build();
    let (new, running) = (&cluster[0], &cluster[1..]);
    join_all(running.iter().map(Node::launch)).await;
    bootstrap(running, "").await.success();
    let admin = running[0].admin().await;
    let client = admin.create_client(json!({})).await;
    let key = key_ids(running).await.remove(0);

    new.set_env("KITH_ADMIN_PASSWORD", "the new node's password");
    new.launch().await;
    bootstrap(&cluster, "the new node's password\n")
        .await
        .success();
    assert_eq!(key_ids(&cluster).await, vec![key; 3]);
    admin
        .at(new)
        .get(&format!("/api/admin/clients/{}", client.id))
        .await
        .expect(200);
    new.admin().await;
}

#[tokio::test]
async fn a_node_that_is_named_twice_or_not_there_stops_it() {
    let node = Node::shared().await;
    let (url, closed) = (node.url(""), Port::reserve());
    let twice = node
        .kithctl(&["cluster", "bootstrap", &url, &format!("{url}/")])
        .await
        .failure();
    assert!(twice.contains("name each node once"), "{twice}");
    let absent = node
        .kithctl(&[
            "cluster",
            "bootstrap",
            &url,
            &format!("http://127.0.0.1:{closed}"),
        ])
        .await
        .failure();
    assert!(absent.contains("cannot reach"), "{absent}");
}

#[tokio::test]
async fn status_names_a_dead_node_until_it_is_retired() {
    let cluster = Cluster::started(3, "strict").await;
    let ctl = async |args: &[&str]| cluster[0].kithctl(args).await;
    eventually("all is well", async || {
        ctl(&["cluster", "status", "--check"])
            .await
            .status
            .success()
    })
    .await;

    cluster[2].kill();
    let admin = cluster[0].admin().await;
    admin.create_client(json!({})).await;
    eventually("the node and the quorum are named", async || {
        let text = ctl(&["cluster", "status"]).await.success();
        text.contains("node2 is not answering") && text.contains("One more failure")
    })
    .await;
    let status = ctl(&["cluster", "status", "--check"]).await;
    let retire = "`kithctl cluster nodes remove node2 --keep-previous`";
    assert!(status.stdout.contains(retire), "{status:#?}");
    status.failure();

    ctl(&["cluster", "nodes", "remove", "node2", "--keep-previous"])
        .await
        .success();
    assert_eq!(
        column(&list(&admin, "/api/admin/nodes").await, "status"),
        ["active", "active", "removed"]
    );
    ctl(&["cluster", "key", "rotate", "--keep-previous"])
        .await
        .success();
    admin.get("/api/admin/nodes").await.expect(200);
    ctl(&["cluster", "key", "rotate"]).await.success();
    admin.get("/api/admin/nodes").await.expect(401);
    assert!(
        ctl(&["cluster", "nodes", "list"])
            .await
            .success()
            .contains("removed")
    );
}
