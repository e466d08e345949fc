//! What a browser can and cannot do to an application behind each proxy.

use serde_json::json;
use tempfile::TempDir;

use super::proxy::{Proxy, Recipe};
use super::wire::{self, Answer};
use crate::harness::{Http, Node, Port, Process, scratch};
use crate::relying_parties::deployment::nginx;

const IDENTITY: [&str; 5] = ["Sub", "Name", "Email", "Groups", "Token"];

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs nginx: run tests/run.sh"]
async fn behind_nginx_a_browser_forges_no_identity_and_chooses_no_rules() {
    holds_with_both_recipes(Proxy::Nginx).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs nginx and Traefik: run tests/run.sh"]
async fn behind_traefik_a_browser_forges_no_identity_and_chooses_no_rules() {
    holds_with_both_recipes(Proxy::Traefik).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs nginx and Caddy: run tests/run.sh"]
async fn behind_caddy_a_browser_forges_no_identity_and_chooses_no_rules() {
    holds_with_both_recipes(Proxy::Caddy).await;
}

async fn holds_with_both_recipes(proxy: Proxy) {
    let node = Node::started().await;
    let admin = node.admin().await;
    // She is in no group, so Kith's `X-User-Groups` is empty.
    admin.create_user("alice", &[]).await;
    let browser = node.sign_in("alice").await;
    let (port, application) = (Port::reserve(), Port::reserve());
    wire::echo(&application).await;
    let client = json!({ "forward_auth_urls": [format!("http://localhost:{port}")] });
    admin.create_client(client).await;
    let settings = |recipe, kith: &str| proxy.settings(recipe, kith, &port, &application);

    for recipe in [Recipe::FirstRelease, Recipe::Manual] {
        let site = Site::start(proxy, &settings(recipe, &node.url("")), &port, &browser).await;
        site.tells_the_application_who_it_is();
        site.lets_no_forged_header_through(&['-', '_', '.', '~']);
        site.applies_no_other_rules(recipe, &node, &admin, &browser)
            .await;
        if recipe == Recipe::Manual {
            site.lets_no_identity_header_be_dropped();
        }
    }

    // As a balancer in front of Kith, nginx hides headers with odd names from it.
    let (dir, balancer) = (scratch(), Port::reserve());
    let server = format!(
        "server {{ listen 127.0.0.1:{balancer}; location / {{ proxy_pass {}; }} }}",
        node.url("")
    );
    let _balancer = nginx(dir.path(), &server, &balancer).await;
    let with_token = settings(Recipe::Manual, &format!("http://127.0.0.1:{balancer}"))
        .replace("/forward-auth?", "/forward-auth?jwt=true&")
        .replace("/forward-auth;", "/forward-auth?jwt=true;");
    let site = Site::start(proxy, &with_token, &port, &browser).await;
    site.lets_no_forged_header_through(&['-', '_', '.']);
    let seen = site.visit("/", &[]);
    assert!(seen.body.contains("X-User-Token: ey"), "{seen:?}");
}

/// A running proxy, and a browser that has signed in through it.
struct Site {
    _process: Process,
    _dir: TempDir,
    port: u16,
    host: String,
    cookie: String,
}

impl Site {
    async fn start(proxy: Proxy, settings: &str, port: &Port, browser: &Http) -> Self {
        let dir = scratch();
        let process = proxy.start(dir.path(), settings, port).await;
        let (port, host) = (port.number(), format!("Host: localhost:{port}"));
        let visit = |target: &str, cookie: &str| wire::get(port, target, &[&host, cookie]);
        let cookie = format!("Cookie: {}", wire::pass(browser, "/", visit).await);
        Self {
            _process: process,
            _dir: dir,
            port,
            host,
            cookie,
        }
    }

    fn visit(&self, target: &str, more: &[&str]) -> Answer {
        let headers = [&[&*self.host, &self.cookie], more].concat();
        wire::get(self.port, target, &headers)
    }

    fn tells_the_application_who_it_is(&self) {
        let websocket = ["Connection: Upgrade", "Upgrade: websocket"];
        for more in [&[][..], &websocket, &["X-User-Name: root"]] {
            let seen = self.visit("/a%20b?origin=Oslo", more);
            assert!(seen.body.starts_with("GET /a%20b?origin=Oslo "), "{seen:?}");
            assert!(seen.body.contains("X-User-Name: alice\r\n"), "{seen:?}");
            assert!(!seen.body.contains("{http."), "{seen:?}");
        }
        assert_eq!(wire::get(self.port, "/", &[&self.host]).status, 302);
    }

    /// Each request is refused, or reaches the application with the identity of an honest one.
    fn lets_no_forged_header_through(&self, separators: &[char]) {
        let honest = identity_in(&self.visit("/", &[]));
        assert!(honest.contains(&"xusername: alice".to_owned()));
        let mut names = Vec::new();
        for field in IDENTITY {
            for mark in separators {
                names.push(format!("X{mark}User{mark}{field}"));
                names.push(format!("x-user{mark}{field}").to_lowercase());
                names.push(format!("X{mark}USER-{field}").to_uppercase());
            }
        }
        for name in names {
            let (forged, empty) = (format!("{name}: forged"), format!("{name}:"));
            let hidden = format!("Connection: {name}");
            for more in [&[&*forged][..], &[&empty], &[&empty, &forged]] {
                let seen = self.visit("/", more);
                let is_honest = seen.status == 200 && identity_in(&seen) == honest;
                assert!(is_honest || seen.status == 403, "{more:?}: {seen:?}");
            }
            let seen = self.visit("/", &[&forged, &hidden]);
            assert!(!seen.body.contains(": forged"), "{hidden}: {seen:?}");
        }
    }

    fn lets_no_identity_header_be_dropped(&self) {
        let lines = ["Connection: close", "Connection: x-user-name"];
        for more in [&["Connection: close, X-User-Name"][..], &lines] {
            let seen = self.visit("/", more);
            let is_named = seen.body.contains("X-User-Name: alice");
            assert!(is_named || seen.status == 400, "{seen:?}");
        }
    }

    /// The browser holds a pass for another client, and names that client's URL in every way.
    async fn applies_no_other_rules(&self, from: Recipe, node: &Node, admin: &Http, user: &Http) {
        let port = self.port;
        // Nothing connects to these. They are only names in headers.
        for other in [
            "localhost:1".to_owned(),
            "localhost".to_owned(),
            format!("127.0.0.1:{port}"),
        ] {
            let origin = format!("http://{other}");
            let client = json!({ "forward_auth_urls": [origin] });
            let client = admin.create_client(client).await;
            let ask_kith = |target: &str, cookie: &str| {
                let url = format!("X-Original-URL: {origin}{target}");
                wire::get(node.port(), "/forward-auth", &[&url, cookie])
            };
            let cookie = format!("Cookie: {}", wire::pass(user, "/", ask_kith).await);

            let (host, shouted) = (
                format!("Host: {other}"),
                format!("Host: {other}").to_uppercase(),
            );
            let original = format!("X-Original-URL: {origin}/");
            let forwarded = format!("X-Forwarded-Host: {other}");
            let (proto, uri) = ("X-Forwarded-Proto: http", "X-Forwarded-Uri: /");
            let unsent = "Connection: X-Forwarded-Uri, X-Forwarded-Host, X-Forwarded-Proto";
            for target in ["/", &format!("{origin}/"), &format!("/?origin={origin}")] {
                for headers in [
                    &[&*self.host][..],
                    &[&host],
                    &[&shouted],
                    &[&host, &original],
                    &[&host, &original, unsent],
                    &[&self.host, &original],
                    &[&self.host, &original, unsent],
                    &[&self.host, &forwarded, proto, uri],
                    &[&self.host, &forwarded, proto, uri, &original],
                ] {
                    let seen = wire::get(port, target, &[headers, &[&cookie]].concat());
                    assert!(!seen.body.starts_with("GET "), "{headers:?}: {seen:?}");
                }
            }
            if from == Recipe::Manual {
                self.tells_the_application_who_it_is();
            }
            let route = format!("/api/admin/clients/{}", client.id);
            admin.delete(&route).await.expect(204);
        }
    }
}

/// The identity headers that the application got, under the names that a careless one would read.
fn identity_in(seen: &Answer) -> Vec<String> {
    let headers = seen.body.lines().filter_map(|line| line.split_once(':'));
    let headers = headers.map(|(name, value)| {
        let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "");
        // Every request gets a new token.
        let is_token = value.starts_with(" ey");
        let value = if is_token { " a token" } else { value };
        format!("{}:{value}", name.to_lowercase())
    });
    let mut identity: Vec<_> = headers.filter(|line| line.starts_with("xuser")).collect();
    identity.sort();
    identity
}
