//! A node with little memory, and more unreasonable callers than it has connections for.

use std::cell::Cell;

use futures_util::future::join_all;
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
    println!("the node's memory peaked at {peak_kib} KiB");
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
    let answers = join_all(streams.into_iter().map(wire::answer)).await;
    let count = |status: &str| answers.iter().filter(|a| a.starts_with(status)).count();
    let (checked, refused) = (count("HTTP/1.1 401"), count("HTTP/1.1 503"));
    assert!(checked >= 256 && refused > 0, "{checked} and {refused}");
    assert_eq!(checked + refused, answers.len());
    node.admin().await;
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

fn allow_many_connections() {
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

fn memory_kib(node: &Node, measure: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", node.pid())).unwrap();
    let value = status
        .lines()
        .find_map(|line| line.strip_prefix(measure))
        .unwrap();
    value.trim_end_matches("kB").trim().parse().unwrap()
}
