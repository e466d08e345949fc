//! Joining three fresh nodes by hand, with nothing but HTTP and a cookie jar.

use serde_json::{Value, json};

use super::{column, list};
use crate::harness::*;

const KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8";
const OTHER_KEY: &str = "Hx4dHBsaGRgXFhUUExIREA8ODQwLCgkIBwYFBAMCAQA";
const CLUSTER_KEY: &str = "/api/admin/keys/cluster";

struct Curl(tempfile::TempDir);

impl Curl {
    /// Fails on an HTTP error. The body goes as `-d` sends it, with no JSON content type.
    async fn send(&self, method: &str, url: String, body: Option<Value>) -> Value {
        let mut curl = command("curl");
        curl.current_dir(self.0.path()).args([
            "-sS",
            "--fail-with-body",
            "-b",
            "jar",
            "-c",
            "jar",
            "-X",
            method,
            &url,
        ]);
        if let Some(body) = body {
            if !url.contains("/api/admin/") {
                curl.args(["-H", "Content-Type: application/json"]);
            }
            curl.args(["-d", &body.to_string()]);
        }
        serde_json::from_str(&run(curl).await.success()).unwrap_or_default()
    }

    async fn sign_in(&self, node: &Node) {
        let credentials = json!({ "username": "admin", "password": PASSWORD });
        self.send("POST", node.url("/api/auth/login"), Some(credentials))
            .await;
    }

    async fn wait_for_clients(&self, node: &Node, wanted: &[&str]) {
        eventually("the clients have replicated", async || {
            let clients = self.send("GET", node.url("/api/admin/clients"), None).await;
            column(clients.as_array().unwrap(), "client_id") == wanted
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs curl: run tests/run.sh"]
async fn curl_alone_joins_three_nodes() {
    let cluster = Cluster::builder(3).unjoined().build();
    futures_util::future::join_all(cluster.iter().map(Node::launch)).await;
    let curl = Curl(scratch());
    for node in cluster.iter() {
        curl.sign_in(node).await;
        curl.send("PUT", node.url(CLUSTER_KEY), Some(json!({ "key": KEY })))
            .await;
    }
    curl.sign_in(&cluster[0]).await;
    for node in cluster.iter() {
        for other in cluster.iter().filter(|other| other.id() != node.id()) {
            let info = curl
                .send("GET", other.url("/api/gossip/kem-info"), None)
                .await;
            let seed = json!({
                "node_id": info["node_id"],
                "kem_public_key_der": info["kem_public_key_der"],
            });
            curl.send("POST", node.url("/api/admin/nodes/seed"), Some(seed))
                .await;
        }
    }

    curl.send(
        "POST",
        cluster[0].url("/api/admin/clients"),
        Some(json!({ "client_id": "wiki" })),
    )
    .await;
    for node in cluster.iter() {
        curl.wait_for_clients(node, &["wiki"]).await;
    }
    curl.send("DELETE", cluster[1].url("/api/admin/clients/wiki"), None)
        .await;
    for node in cluster.iter() {
        curl.wait_for_clients(node, &[]).await;
    }
}

#[tokio::test]
async fn putting_the_current_key_changes_nothing_even_with_the_cookie_that_it_voided() {
    let node = Node::started().await;
    let voided = node.admin().await;
    let put = |key| voided.put(CLUSTER_KEY).json(json!({ "key": key }));
    let id = put(KEY).await.expect(200).field("wrapping_key_id");
    assert_eq!(node.stats().await["wrapping_key_id"], id);
    voided.get("/api/admin/clients").await.expect(401);
    let admin = node.admin().await;

    assert_eq!(put(KEY).await.expect(200).field("wrapping_key_id"), id);
    put(OTHER_KEY).await.expect(401);
    assert_eq!(
        list(&admin, "/api/admin/audit?q=cluster_key").await.len(),
        1
    );

    admin
        .put(CLUSTER_KEY)
        .json(json!({ "key": OTHER_KEY, "keep_previous": true }))
        .await
        .expect(200);
    admin
        .put(CLUSTER_KEY)
        .json(json!({ "key": KEY }))
        .await
        .expect(409);
    assert_ne!(node.stats().await["wrapping_key_id"], id);
}
