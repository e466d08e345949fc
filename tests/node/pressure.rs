//! A node with little memory, and more unreasonable callers than it has connections for.

use std::cell::Cell;

use futures_util::future::join_all;
use futures_util::stream::{FuturesUnordered, StreamExt};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;
use tokio::io::AsyncWriteExt;

use super::wire;
use crate::harness::*;

const CAP_KIB: u64 = 256 << 10;

#[tokio::test]
async fn under_a_memory_cap_honest_requests_are_answered_among_unreasonable_ones() {
    allow_many_connections();
    let cap = format!("ulimit -d {CAP_KIB} && exec \"$@\"");
    let node = (Node::builder().under(&["sh", "-c", &cap, "sh"]))
        // The cap counts the stack of every thread, used or not.
        .env("TOKIO_WORKER_THREADS", "2")
        .start()
        .await;
    let admin = node.admin().await;
    let app = admin.create_client(json!({})).await;

    let post = |route: &str, length: usize, sent: usize| {
        format!(
            "POST {route} HTTP/1.1\r\nContent-Length: {length}\r\n\r\n{}",
            "a".repeat(sent)
        )
    };
    // Each stops short of its end. Held whole, they would come to over 500 MB.
    let unfinished = [
        (800, post("/api/admin/clients", 256 << 10, 255 << 10)),
        (
            800,
            format!("GET /health HTTP/1.1\r\nCookie: {}", "a".repeat(120 << 10)),
        ),
        (300, post("/api/gossip/sync", 1 << 20, 900 << 10)),
        (2200, post("/token", 16 << 10, 15 << 10)),
    ];
    let mut held = Vec::new();
    let hold = async {
        for (count, request) in &unfinished {
            for _ in 0..*count {
                held.push(wire::send(&node, request).await);
            }
        }
    };
    let endless = join_all(
        ["/token", "/api/gossip/sync", "/api/gossip/register-kem"].map(async |route| {
            let head = format!("POST {route} HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n");
            let (mut stream, chunk) = (
                wire::send(&node, head).await,
                format!("10000\r\n{}\r\n", "a".repeat(1 << 16)),
            );
            let send = async { while stream.write_all(chunk.as_bytes()).await.is_ok() {} };
            tokio::time::timeout(PATIENCE, send)
                .await
                .expect("the node went on reading");
        }),
    );
    let nested = async {
        // In JSON, CBOR and BER, each byte or pair opens another level.
        for level in [b"[".as_slice(), b"\x81", b"\x30\x80"] {
            for (route, kind) in [
                ("/api/auth/login", "application/json"),
                ("/api/gossip/register-kem", "application/pkcs7-mime"),
                ("/api/gossip/sync", "application/pkcs7-mime"),
            ] {
                let request = node.http().post(route).header("content-type", kind);
                let reply = request.body(level.repeat(7000)).await;
                assert!((400..500).contains(&reply.status), "{reply:?}");
            }
        }
    };

    let done = Cell::new(false);
    let unreasonable = async {
        tokio::join!(hold, endless, nested);
        done.set(true);
    };
    let honest = async {
        while !done.get() {
            admin.client_credentials(&app).await.expect(200);
            node.admin().await.tokens(&app, "openid").await;
        }
    };
    tokio::join!(unreasonable, honest);
    node.admin().await.tokens(&app, "openid").await;

    let metrics = admin.get("/metrics").await.expect(200).text();
    assert!(super::watching::sample(&metrics, "kith_connections_shed_total") > 0.0);
    let peak_kib = memory_kib(&node, "VmHWM:");
    let counted_kib = memory_kib(&node, "VmData:");
    println!("the node's memory peaked at {peak_kib} KiB, and the cap now counts {counted_kib}");
    assert!(peak_kib < CAP_KIB);
}

#[tokio::test]
async fn passwords_past_the_queues_end_get_503_and_sign_in_recovers() {
    allow_many_connections();
    let node = Node::builder().toml("[server]\nauth_rate_limit = 0");
    let node = node.start().await;
    let mut streams = Vec::new();
    for number in 0..900 {
        let body = json!({ "username": format!("u{number}"), "password": "a guess" }).to_string();
        let request = format!(
            "POST /api/auth/login HTTP/1.1\r\nHost: kith\r\nConnection: close\r\n\
             Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        streams.push(wire::send(&node, request).await);
    }
    let mut answers = FuturesUnordered::from_iter(streams.into_iter().map(wire::answer));
    let refusal = loop {
        let answer = answers.next().await.expect("none was refused");
        if !answer.starts_with("HTTP/1.1 401") {
            break answer;
        }
    };
    assert!(refusal.starts_with("HTTP/1.1 503"), "{refusal}");
    node.wait_for_log("too many passwords").await;

    // Callers who hang up get no hash, so this does not wait for 256 of them.
    drop(answers);
    eventually("a password is checked again", async || {
        let reply = node.http().sign_in("admin", PASSWORD).await;
        reply.status != 503 && reply.expect(200).status == 200
    })
    .await;
}

#[tokio::test]
async fn hashing_passwords_leaves_no_memory_behind() {
    let node = Node::started().await;
    let before_kib = memory_kib(&node, "RssAnon:");
    for _ in 0..6 {
        node.admin().await;
    }
    // One hash takes 19 MiB.
    let after_kib = memory_kib(&node, "RssAnon:");
    assert!(
        after_kib < before_kib + (10 << 10),
        "from {before_kib} to {after_kib} KiB"
    );
}

#[tokio::test]
async fn a_new_connection_gets_503_while_every_other_is_being_served() {
    // With 128 files a node takes 64 connections, and with its peer stopped each waits for a vote.
    let cluster = (Cluster::builder(2).mode("strict"))
        .toml("[cluster]\nquorum_timeout_ms = 30000")
        .each(|node| node.under(&["sh", "-c", "ulimit -n 128 && exec \"$@\"", "sh"]))
        .start()
        .await;
    let (node, admin) = (&cluster[0], cluster[0].admin().await);
    let app = json!({ "token_endpoint_auth_method": "client_secret_post" });
    let app = admin.create_client(app).await;
    let body = format!(
        "grant_type=client_credentials&client_id={}&client_secret={}",
        app.id, app.secret
    );
    let request = format!(
        "POST /token HTTP/1.1\r\nConnection: close\r\nContent-Length: {}\r\n\
         Content-Type: application/x-www-form-urlencoded\r\n\r\n{body}",
        body.len()
    );
    eventually("the cluster issues tokens", async || {
        (wire::exchange(node, &request).await).starts_with("HTTP/1.1 200")
    })
    .await;

    cluster[1].pause();
    let mut held = Vec::new();
    let refusal = wait_for("the node is full", async || {
        for _ in 0..16 {
            held.push(wire::send(node, &request).await);
        }
        let answer = wire::exchange(node, "GET /health HTTP/1.0\r\n\r\n").await;
        answer.starts_with("HTTP/1.1 503").then_some(answer)
    })
    .await;
    assert!(refusal.contains("retry-after: 1"), "{refusal}");
    cluster[1].resume();

    let answers = join_all(held.into_iter().map(wire::answer)).await;
    let served = answers.iter().filter(|a| a.contains("access_token"));
    assert_eq!(served.count(), 64);
    node.http().get("/health").await.expect(200);
}

pub fn allow_many_connections() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    )
    .unwrap();
}

pub fn memory_kib(node: &Node, measure: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", node.pid())).unwrap();
    let value = status
        .lines()
        .find_map(|line| line.strip_prefix(measure))
        .unwrap();
    value.trim_end_matches("kB").trim().parse().unwrap()
}
