//! The memory budget of `docs/reference/limits.md`, measured on real nodes.

use std::sync::Arc;

use futures_util::future::join_all;
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::limits_page::{CONNECTION_KIB, budget_mib};
use super::pressure::{allow_many_connections, memory_kib};
use super::wire;
use crate::harness::*;

#[tokio::test]
async fn a_hash_that_cannot_get_its_memory_is_a_503_and_no_failed_guess() {
    let node = Node::started().await;
    let admin = node.admin().await;
    let app = admin.create_client(json!({})).await;

    leave_free(&node, 16);
    // More than the ten failures that would lock the name.
    for name in ["admin"; 11].into_iter().chain(["nobody"]) {
        let refusal = node.http().sign_in(name, PASSWORD).await;
        refusal.expect_error(503, "temporarily_unavailable");
    }
    node.wait_for_log("too little free memory").await;
    let user = json!({ "username": "alice", "password": PASSWORD });
    admin.post("/api/admin/users").json(user).await.expect(503);
    admin.client_credentials(&app).await.expect(200);

    leave_free(&node, 40);
    node.admin().await.create_user("alice", &[]).await;
}

#[tokio::test]
async fn a_connection_holds_no_more_than_its_share_of_the_budget() {
    const COUNT: u64 = 200;
    allow_many_connections();
    let in_single_bytes = format!(
        "POST /api/gossip/sync HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n{}",
        "1\r\na\r\n".repeat(2500)
    );
    let requests = [
        unfinished("/token", 15 << 10),
        format!("GET /health HTTP/1.1\r\nCookie: {}", "a".repeat(15 << 10)),
        in_single_bytes,
    ];
    join_all(requests.map(async |request| {
        let node = Node::builder().tls().start().await;
        // This forgets the peak so far, which the first start's hash has set.
        std::fs::write(format!("/proc/{}/clear_refs", node.pid()), "5").unwrap();
        let before_kib = memory_kib(&node, "VmHWM:");
        until_closed(hold(&node, COUNT, &request).await).await;
        let each_kib = memory_kib(&node, "VmHWM:").saturating_sub(before_kib) / COUNT;
        println!("{each_kib} KiB for each {request:.24}");
        assert!(each_kib <= CONNECTION_KIB, "{each_kib} KiB: {request:.24}");
    }))
    .await;
}

#[tokio::test]
async fn a_node_with_many_threads_and_every_connection_full_stays_within_the_budget() {
    allow_many_connections();
    // Each thread allocates from an arena of its own, and what is free in one is lost to the others.
    let node = (Node::builder().tls().env("TOKIO_WORKER_THREADS", "16"))
        .env("MALLOC_ARENA_MAX", "128")
        .start()
        .await;
    let large = format!(
        "POST /api/admin/clients HTTP/1.1\r\nCookie: {}\r\nContent-Length: {}\r\n\r\n{}",
        "a".repeat(120 << 10),
        256 << 10,
        "a".repeat(255 << 10)
    );
    let _small = hold(&node, 2048, &unfinished("/token", 15 << 10)).await;
    let _large = hold(&node, 160, &large).await;
    join_all((0..8).map(|_| node.admin())).await;

    let peak_mib = memory_kib(&node, "VmHWM:") >> 10;
    println!("the node's memory peaked at {peak_mib} MiB");
    // This node has hardly any state, and its caches are nearly empty.
    assert!(peak_mib < budget_mib("In all") - budget_mib("Caches") - budget_mib("The rest"));
}

/// Lowers or raises the node's limit on its data, to what it has now and `mib` more.
fn leave_free(node: &Node, mib: u64) {
    let limit = Rlimit {
        current: Some((memory_kib(node, "VmData:") + (mib << 10)) << 10),
        ..getrlimit(Resource::Data)
    };
    prlimit(Pid::from_raw(node.pid() as i32), Resource::Data, limit).unwrap();
}

fn unfinished(route: &str, sent: usize) -> String {
    let (length, body) = (sent + 1, "a".repeat(sent));
    format!("POST {route} HTTP/1.1\r\nContent-Length: {length}\r\n\r\n{body}")
}

/// By the time that the node gives up on a request, it has read all that was sent of it.
async fn until_closed(streams: Vec<TlsStream<TcpStream>>) {
    let ends = streams.into_iter().map(async |mut stream| {
        let _ = stream.read_to_end(&mut Vec::new()).await;
    });
    let closed = tokio::time::timeout(PATIENCE, join_all(ends)).await;
    closed.expect("the node kept a connection open");
}

/// Connections over TLS that have each sent `request`, and stay open.
async fn hold(node: &Node, count: u64, request: &str) -> Vec<TlsStream<TcpStream>> {
    let mut roots = rustls::RootCertStore::empty();
    let ca = CertificateDer::from_pem_slice(pki::ca_pem().as_bytes());
    roots.add(ca.unwrap()).unwrap();
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config = rustls::ClientConfig::builder_with_provider(provider);
    let config = config.with_safe_default_protocol_versions().unwrap();
    let config = config.with_root_certificates(roots);
    let connector = TlsConnector::from(Arc::new(config.with_no_client_auth()));
    let open = async |_| {
        let name = "localhost".try_into().unwrap();
        // The node may close any of them to make room.
        let stream = connector.connect(name, wire::send(node, "").await);
        let mut stream = stream.await.ok()?;
        stream.write_all(request.as_bytes()).await.ok()?;
        stream.flush().await.ok().map(|()| stream)
    };
    let mut held = Vec::new();
    for first in (0..count).step_by(50) {
        let batch = join_all((first..count.min(first + 50)).map(&open)).await;
        held.extend(batch.into_iter().flatten());
    }
    assert!(held.len() as u64 > count / 2, "only {} opened", held.len());
    node.http().get("/health").await.expect(200);
    held
}
