//! `kith check`.

use crate::harness::*;

#[tokio::test]
async fn a_check_names_each_thing_that_is_wrong_and_creates_nothing() {
    let (peer, closed) = (Node::shared().await, Port::reserve());
    let node = Node::builder().tls().build();
    node.set("gossip", "peers", vec![peer.url("")]);
    let report = node.kith(&["check"]).await.success();
    assert!(
        report.contains(&format!("{} is the node \"node0\"", peer.url(""))),
        "{report}"
    );
    assert!(report.contains("distributed_mode is \"off\""), "{report}");

    node.set(
        "gossip",
        "peers",
        vec![format!("http://127.0.0.1:{closed}"), peer.url("/wrong")],
    );
    node.write("node.key", pki::issue(&["other.test"]).key);
    let output = node.kith(&["check"]).await;
    for expected in [
        "Connection refused",
        "answers 404",
        "does not belong to the first certificate",
    ] {
        assert!(
            output.stdout.contains(expected),
            "no {expected:?} in {output:#?}"
        );
    }
    assert!(output.failure().contains("3 problems"));
    assert!(!node.dir().join("data").exists());
}

#[tokio::test]
async fn a_check_reads_the_database_of_a_running_node() {
    let report = Node::shared().await.kith(&["check"]).await.success();
    assert!(report.contains("kith.db is sound"), "{report}");
}
