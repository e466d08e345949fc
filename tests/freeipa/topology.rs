//! A cluster that forms itself from the directory's topology: ipa1 - ipa2 - ipa3.

use std::net::SocketAddr;

use futures_util::future::join_all;
use serde_json::json;

use super::realm::*;
use crate::harness::*;

const ADDRESSES: [(&str, &str); 6] = [
    ("ipa1", "127.0.0.11"),
    ("ipa2", "127.0.0.12"),
    ("ipa3", "127.0.0.13"),
    ("ipa4", "127.0.0.14"),
    ("idp", "127.0.0.15"),
    ("norole", "127.0.0.16"),
];

/// A node at its host's own address, with no peers, allowlist or join secret.
fn node_on(realm: &Realm, port: &Port, host: &str) -> NodeBuilder {
    let (_, address) = ADDRESSES.iter().find(|(name, _)| *name == host).unwrap();
    let identity = pki::issue(&[&format!("{host}.example.test"), address]);
    let node = (realm.node(host).tls().host(address))
        .address(SocketAddr::new(address.parse().unwrap(), port.number()))
        .issuer_path("/idp")
        .file("node.pem", identity.cert)
        .file("node.key", identity.key)
        .env("KITH_ADMIN_PASSWORD", "")
        .toml(
            "cluster.distributed_mode = 'eventual'
             [gossip]
             ipa_topology = true
             ipa_topology_interval_secs = 1
             interval_secs = 1
             startup_wait_secs = 2",
        );
    realm
        .hosts(&ADDRESSES)
        .iter()
        .fold(node, |node, (name, value)| node.env(name, value))
}

/// Waits until a client made on the first node is listed on all, under the first node's cookie.
async fn converge(nodes: &[&Node]) {
    join_all(nodes.iter().map(|node| node.ready())).await;
    eventually("the nodes know one another and share a key", async || {
        let stats = join_all(nodes.iter().map(|node| node.stats())).await;
        stats.iter().all(|node| {
            node["counts"]["nodes"].as_u64() >= Some(stats.len() as u64)
                && node["wrapping_key_id"] == stats[0]["wrapping_key_id"]
        })
    })
    .await;
    let admin = signed_in(nodes[0], "admin").await;
    let client = admin.create_client(json!({})).await;
    let cookie = admin.cookies()[0].stripped().to_string();
    for node in nodes {
        let route = format!("/api/admin/clients/{}", client.id);
        eventually(&format!("{} has the client", node.id()), async || {
            node.http()
                .get(&route)
                .header("cookie", &cookie)
                .await
                .status
                == 200
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs a KDC and 389-ds: run tests/run.sh"]
async fn replicas_find_each_other_take_back_a_wiped_one_and_admit_a_new_one() {
    let (realm, port) = (realm().await, Port::reserve());
    let [ipa1, ipa2, ipa3, ipa4] =
        ["ipa1", "ipa2", "ipa3", "ipa4"].map(|host| node_on(realm, &port, host).build());
    [&ipa1, &ipa2, &ipa3].into_iter().for_each(Node::spawn);
    converge(&[&ipa1, &ipa2, &ipa3]).await;
    let key = ipa1.stats().await["wrapping_key_id"].clone();

    ipa2.wipe();
    ipa2.spawn();
    converge(&[&ipa2, &ipa1, &ipa3]).await;

    realm
        .apply(&format!(
            "dn: cn=ipa4.example.test,cn=masters,cn=ipa,cn=etc,{SUFFIX}
             objectClass: nsContainer

             dn: cn=ipa3-to-ipa4,cn=domain,cn=topology,cn=ipa,cn=etc,{SUFFIX}
             objectClass: ipaReplTopoSegment
             ipaReplTopoSegmentLeftNode: ipa3.example.test
             ipaReplTopoSegmentRightNode: ipa4.example.test
             ipaReplTopoSegmentDirection: both"
        ))
        .await;
    ipa3.wait_for_log("ipa4.example.test").await;
    ipa4.spawn();
    converge(&[&ipa4, &ipa1, &ipa2, &ipa3]).await;
    assert_eq!(ipa4.stats().await["wrapping_key_id"], key);
}

#[tokio::test]
#[ignore = "needs a KDC and 389-ds: run tests/run.sh"]
async fn nodes_reach_past_a_replica_without_kith_and_a_standalone_node_joins_them() {
    let (realm, port) = (realm().await, Port::reserve());
    let directory = Proxy::to([realm.ldaps.number()]).await;
    // The web server of ipa2 answers, with 404.
    let web_server = node_on(realm, &port, "ipa2")
        .issuer_path("/other")
        .toml("gossip.ipa_topology = false");
    let _web_server = web_server.start().await;
    let [ipa1, ipa3, idp] = ["ipa1", "ipa3", "idp"].map(|host| {
        node_on(realm, &port, host)
            .toml("gossip.allowed_node_ids = ['idp.example.test']")
            .build()
    });
    ipa3.set(
        "ipa",
        "uri",
        format!("ldaps://127.0.0.1:{}", directory.port()),
    );
    [&ipa1, &ipa3].into_iter().for_each(Node::spawn);
    converge(&[&ipa1, &ipa3]).await;
    idp.spawn();
    converge(&[&idp, &ipa1, &ipa3]).await;

    // A failed read keeps the last topology.
    idp.kill();
    directory.cut();
    ipa3.wait_for_log("kept the last topology").await;
    let clients = |stats: serde_json::Value| stats["counts"]["clients"].as_u64();
    let before = clients(ipa3.stats().await);
    signed_in(&ipa1, "admin")
        .await
        .create_client(json!({}))
        .await;
    eventually("ipa3 has the client", async || {
        clients(ipa3.stats().await) > before
    })
    .await;
}

#[tokio::test]
#[ignore = "needs a KDC and 389-ds: run tests/run.sh"]
async fn a_ticket_enrols_only_the_host_that_it_names_and_only_an_allowed_one() {
    let (realm, port) = (realm().await, Port::reserve());
    let ipa1 = node_on(realm, &port, "ipa1").start().await;
    let peers = format!(
        "[gossip]\nipa_topology = false\nallowed_node_ids = ['*']\npeers = ['https://ipa1.example.test:{port}/idp']"
    );
    let misnamed = node_on(realm, &port, "idp")
        .id("ipa3.example.test")
        .toml(&peers)
        .build();
    let unlisted = node_on(realm, &port, "norole").toml(&peers).build();
    for (stranger, reason) in [
        (&misnamed, "the ticket is that of idp.example.test"),
        (&unlisted, "norole.example.test is not"),
    ] {
        stranger.spawn();
        stranger.wait_for_log(reason).await;
    }
    assert_eq!(ipa1.stats().await["counts"]["nodes"], 1);
}
