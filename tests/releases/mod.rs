//! The two release promises, checked against what `record/main.mjs` recorded from the first release:
//! its database still opens, and programs that were written for it still work.
//!
//! The recordings are never made again. If a test here fails, the product must change.

mod commands;
mod compatibility;
mod database;
mod factors;
mod migration;
mod routes;
mod settings;

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::harness::{Client, Http, Node, NodeBuilder, REDIRECT_URI};

fn recording(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/releases/0.1.0");
    folder.join(name)
}

fn recorded_text(name: &str) -> String {
    std::fs::read_to_string(recording(name)).unwrap()
}

fn recorded_json(name: &str) -> Value {
    serde_json::from_str(&recorded_text(name)).unwrap()
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// Today's binary on a copy of the recorded database.
struct Upgraded {
    node: Node,
    /// The credentials that the release issued, and what its admin API listed.
    issued: Value,
}

impl Upgraded {
    async fn start() -> Self {
        Self::start_with(Node::builder()).await
    }

    /// With the node's clock set back, so that no record has expired. Stop the node at the end:
    /// libfaketime removes its shared memory only when the process exits by itself.
    async fn start_when_recorded() -> Self {
        let recorded_at = recorded_json("issued.json")["recorded_at"].as_u64();
        let now = std::time::UNIX_EPOCH.elapsed().unwrap();
        let builder = Node::builder()
            .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
            .env(
                "FAKETIME",
                &format!("-{}", now.as_secs() - recorded_at.unwrap()),
            )
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        let kith = Self::start_with(builder).await;
        assert!(!kith.node.logs().contains("LD_PRELOAD"), "no libfaketime");
        kith
    }

    async fn start_with(builder: NodeBuilder) -> Self {
        let database = std::fs::read(recording("kith.db")).unwrap();
        let node = Self::configure(builder).file("data/kith.db", database);
        Self::on(node.start().await)
    }

    fn configure(builder: NodeBuilder) -> NodeBuilder {
        (builder.env("KITH_ADMIN_PASSWORD", "")).toml(&recorded_text("node.toml"))
    }

    fn on(node: Node) -> Self {
        let issued = recorded_json("issued.json");
        Self { node, issued }
    }

    fn client(&self, id: &str) -> Client {
        client_with(id, &self.issued["secrets"][id])
    }

    /// A browser that holds one of the live cookies.
    fn browser(&self, name: &str) -> Http {
        self.with_cookie(&self.issued["live"]["cookies"][name])
    }

    fn with_cookie(&self, cookie: &Value) -> Http {
        let header = (reqwest::header::COOKIE, text(cookie).parse().unwrap());
        Http::customised(&self.node.url(""), |builder| {
            builder.default_headers([header].into_iter().collect())
        })
    }

    /// What the admin API says at `/api/admin/ROUTE`.
    async fn admin_reads(&self, route: &str) -> Value {
        let request = self.browser("admin").get(&format!("/api/admin/{route}"));
        request.await.expect(200).json()
    }
}

fn client_with(id: &str, secret: &Value) -> Client {
    Client {
        id: id.into(),
        secret: text(secret).into(),
        redirect_uri: REDIRECT_URI.into(),
    }
}
