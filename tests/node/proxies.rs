//! The Unix socket, and the example reverse proxies in front of it.

use std::net::IpAddr;
use std::process::Command;

use serde_json::json;

use super::example;
use crate::harness::*;

async fn start_on_socket(node: &Node) -> Http {
    node.configure("[server]\nlisten = 'unix:kith.sock'\ntrusted_proxies = ['127.0.0.1']");
    node.spawn();
    let http = Http::customised(&node.url(""), |client| {
        client.unix_socket(node.dir().join("kith.sock"))
    });
    wait_until_ready(&http).await;
    http
}

pub async fn wait_until_ready(http: &Http) {
    let is_ready = async || {
        http.get("/health/ready")
            .try_send()
            .await
            .is_ok_and(|reply| reply.status == 200)
    };
    eventually("it is ready", is_ready).await;
}

#[tokio::test]
async fn a_unix_socket_is_taken_over_only_from_a_dead_process() {
    let node = Node::builder().build();
    let socket = node.dir().join("kith.sock");
    let http = start_on_socket(&node).await;
    assert!(
        node.kith(&[])
            .await
            .failure()
            .contains("Address already in use")
    );
    http.sign_in("admin", PASSWORD).await.expect(200);

    node.kill();
    assert!(socket.exists());
    start_on_socket(&node).await;
    node.stop().await;
    assert!(!socket.exists());

    node.write("kith.sock", "notes");
    assert!(node.kith(&[]).await.failure().contains("not a socket"));
    assert_eq!(std::fs::read_to_string(socket).unwrap(), "notes");
}

#[tokio::test]
#[ignore = "needs nginx: run tests/run.sh"]
async fn the_nginx_example_keeps_the_cluster_routes_to_a_subnet() {
    try_example("nginx.conf", ("listen 443", "listen 127.0.0.1:PORT"), |node, site| {
        let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|name| format!("{name}_temp_path {name};"));
        let folders = folders.concat();
        node.write(
            "proxy.conf",
            format!("daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {folders}\n{site}}}"),
        );
        let mut nginx = command("nginx");
        nginx.args(["-e", "stderr", "-c", "proxy.conf", "-p"]).arg(node.dir());
        nginx
    })
    .await;
}

#[tokio::test]
#[ignore = "needs Apache: run tests/run.sh"]
async fn the_apache_example_keeps_the_cluster_routes_to_a_subnet() {
    try_example("apache.conf", ("<VirtualHost *:443>", "Listen 127.0.0.1:PORT\n<VirtualHost *:PORT>"), |node, site| {
        let modules = ["mpm_event", "authz_core", "authz_host", "ssl", "proxy", "proxy_http"]
            .map(|name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"))
            .concat();
        let server = "ServerName localhost\nPidFile pid\nErrorLog proxy.log\nDefaultRuntimeDir .\nUser nobody\nGroup nogroup";
        node.write("proxy.conf", format!("{modules}{server}\n{site}"));
        let mut apache = command("apache2");
        apache.args(["-X", "-f", "proxy.conf", "-d"]).arg(node.dir());
        apache
    })
    .await;
}

async fn try_example(
    file: &str,
    listen: (&str, &str),
    proxy: impl FnOnce(&Node, String) -> Command,
) {
    let port = Port::reserve();
    let issuer = format!("https://127.0.0.1:{port}/idp");
    let identity = pki::issue(&["127.0.0.1"]);
    let node = (Node::builder()
        .issuer(&issuer)
        .toml("[admin]\nallowed_ips = ['127.0.0.2']"))
    .file("node.pem", identity.cert)
    .file("node.key", identity.key)
    .build();
    start_on_socket(&node).await;
    // A proxy that root starts goes on as another user, who has to reach the socket.
    for folder in node.dir().ancestors().take(2) {
        std::fs::set_permissions(folder, std::os::unix::fs::PermissionsExt::from_mode(0o711))
            .unwrap();
    }

    let folder = node.dir().to_str().unwrap();
    let replacements = [
        (listen.0, &*listen.1.replace("PORT", &port.to_string())),
        ("/run/kith", folder),
        ("/etc/kith", folder),
        ("192.0.2.0/24", "127.0.0.2"),
    ];
    let site = example(&format!("contrib/proxy/{file}"), &replacements);
    let _proxy = Process::spawn(proxy(&node, site), &node.dir().join("proxy.log"));
    let from = |address: [u8; 4]| {
        Http::customised(&issuer, |client| {
            client.local_address(IpAddr::from(address))
        })
    };
    let (inside, outside) = (from([127, 0, 0, 2]), from([127, 0, 0, 3]));
    wait_until_ready(&outside).await;

    inside.get("/api/gossip/kem-info").await.expect(200);
    for route in [
        "/api/gossip/kem-info",
        "/api//gossip/kem-info",
        "/api/%67ossip/stats",
        "/api/internal/quorum/vote",
    ] {
        outside.get(route).await.expect(403);
    }
    inside
        .sign_in("admin", PASSWORD)
        .header("origin", issuer.trim_end_matches("/idp"))
        .await
        .expect(200);
    let app = inside.create_client(json!({})).await;
    outside.sign_in("admin", PASSWORD).await.expect(200);
    outside.tokens(&app, "openid").await;
    outside
        .get("/api/admin/clients")
        .header("x-forwarded-for", "127.0.0.2")
        .await
        .expect_error(403, "access_denied");
    outside
        .get("/health")
        .header("authorization", &"a".repeat(64 << 10))
        .await
        .expect(200);
}
