//! Kith, nginx and Tomcat agree on whose every path is that Kith accepts.

use std::cell::Cell;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, TestCaseResult, TestRunner};
use serde_json::json;

use super::proxy::{Proxy, Recipe};
use super::{tomcat, wire};
use crate::harness::{Node, Port, scratch};
use crate::relying_parties::deployment::nginx;

const CASES: u32 = 1000;

/// Each client's path, innermost first, and the one group that it tells the application about.
const CLIENTS: [(&str, &str); 3] = [
    ("/docs/inner", "inner"),
    ("/closed", "closed"),
    ("", "open"),
];

const NAMES: &[&str] = &["closed", "docs", "inner", "docs/inner", "closedown", "x"];
#[rustfmt::skip]
const ORDINARY: &[&str] = &[
    "index.html", ".well-known", "caf%C3%A9", "%E6%97%A5%E6%9C%AC", "%F0%9F%98%80", "my%20notes",
    "a+b", "@ann", "~ann", "a,b=c", "v1..v2", "up100%25", "%C3%9Cber", "Readme",
];
#[rustfmt::skip]
const ODD: &[&str] = &[
    "/", ".", "..", ";", ";x", ";%2fx", "%2f", "%2F", "%5c", "\\", "%2e", "%2E%2e", "%3b", "%3f",
    "%23", "%20", "%09", "%00", "%25", "%252e", "%252f", "%", "%u002e", "%c0%ae", "%ef%bc%8f", "é",
    "%63losed", "CLOSED", "clo%C5%BFed", "+", ":", "?", "#",
];
const KNOWN_TRAPS: [&str; 5] = [
    "/;%2fx/closed/a",
    "/docs/;%2fx/inner",
    "/;%5cx/closed",
    "/x/..;/closed",
    "/%3bx/closed",
];

fn ordinary_path() -> impl Strategy<Value = String> {
    let segments = prop::collection::vec(prop_oneof![select(NAMES), select(ORDINARY)], 0..5);
    segments.prop_map(|segments| format!("/{}", segments.join("/")))
}

fn odd_path() -> impl Strategy<Value = String> {
    let piece = prop_oneof![3 => select(NAMES), 1 => select(ORDINARY), 3 => select(ODD)];
    let segment = prop::collection::vec(piece, 1..3).prop_map(|pieces| pieces.concat());
    prop::collection::vec(segment, 1..5).prop_map(|segments| format!("/{}", segments.join("/")))
}

fn owner(path: &str) -> &'static str {
    let is_above = |base| format!("{path}/").starts_with(&format!("{base}/"));
    CLIENTS.iter().find(|(base, _)| is_above(base)).unwrap().1
}

#[tokio::test]
#[ignore = "needs nginx and Tomcat: run tests/run.sh"]
async fn nginx_and_tomcat_agree_with_kith_on_every_path_that_it_accepts() {
    let site = Site::start().await;
    let runner = |cases| {
        TestRunner::new(Config {
            cases,
            failure_persistence: None,
            ..Config::default()
        })
    };
    for path in KNOWN_TRAPS {
        site.agrees_on(path).unwrap();
    }

    let ordinary = runner(CASES / 10).run(&ordinary_path(), |path| {
        let before = site.served.get();
        site.agrees_on(&path)?;
        prop_assert_eq!(site.served.get() - before, 3, "it was refused");
        Ok(())
    });
    ordinary.unwrap();

    site.served.set(0);
    let odd = runner(CASES).run(&odd_path(), |path| site.agrees_on(&path));
    odd.unwrap();
    let served = site.served.get() / 3;
    assert!(served > CASES / 4, "only {served} of {CASES} were served");
}

/// The manual's nginx recipe three times over: in front of Tomcat as it comes, in front of a
/// lenient Tomcat, and with nginx passing on the path as it has itself decoded it.
struct Site {
    ports: [Port; 3],
    cookies: String,
    /// How many requests got as far as Tomcat's page.
    served: Cell<u32>,
    _running: Box<dyn std::any::Any>,
}

impl Site {
    async fn start() -> Self {
        let (dir, usual, lenient) = (scratch(), Port::reserve(), Port::reserve());
        let (node, tomcat) =
            tokio::join!(Node::started(), tomcat::start(dir.path(), &usual, &lenient));
        let ports = [(); 3].map(|()| Port::reserve());
        let recipe = |to| Proxy::Nginx.settings(Recipe::Manual, &node.url(""), &ports[0], to);
        let decoding = recipe(&lenient).replace(&format!(":{lenient};"), &format!(":{lenient}/;"));
        let recipes = [recipe(&usual), recipe(&lenient), decoding];
        let servers = ports.iter().zip(recipes).map(|(port, recipe)| {
            format!("server {{ listen 127.0.0.1:{port}; add_header X-Path $uri always; {recipe} }}")
        });
        let nginx = nginx(dir.path(), &servers.collect::<String>(), &ports[2]).await;

        let admin = node.admin().await;
        let groups = CLIENTS.map(|(_, group)| group);
        admin.create_user("alice", &groups).await;
        let (browser, mut passes) = (node.sign_in("alice").await, Vec::new());
        for (path, group) in CLIENTS {
            let url = format!("http://localhost:{}{path}", ports[0]);
            let client = json!({ "forward_auth_urls": [url], "groups_filter": [group] });
            admin.create_client(client).await;
            let visit =
                |target: &str, cookie: &str| wire::get(ports[0].number(), target, &[cookie]);
            passes.push(wire::pass(&browser, &format!("{path}/"), visit).await);
        }
        Self {
            ports,
            cookies: format!("Cookie: {}", passes.join("; ")),
            served: Cell::new(0),
            _running: Box::new((nginx, tomcat, node, usual, lenient, dir)),
        }
    }

    fn agrees_on(&self, path: &str) -> TestCaseResult {
        for port in &self.ports {
            let answer = wire::get(port.number(), path, &[&self.cookies]);
            match answer.status {
                200 => {}
                // nginx or Tomcat will not have it.
                400 => continue,
                // Kith refused it. nginx makes a 500 of its 400.
                403 | 500 => return Ok(()),
                _ => panic!("{path}: {answer:?}"),
            }
            let (kith_chose, tomcat_read) = answer.body.split_once(' ').unwrap();
            let nginx_read = answer.header("x-path").unwrap();
            prop_assert_eq!(owner(tomcat_read), kith_chose, "Tomcat, on {}", path);
            prop_assert_eq!(owner(nginx_read), kith_chose, "nginx, on {}", path);
            self.served.set(self.served.get() + 1);
        }
        Ok(())
    }
}
