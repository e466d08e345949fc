//! SIGHUP, the address allowlists, and what the node tells systemd.

use std::net::IpAddr;

use serde_json::json;

use super::wire;
use crate::harness::*;

#[tokio::test]
async fn a_reload_takes_clients_secrets_and_roles_and_drops_no_connection() {
    let node = Node::started().await;
    node.admin().await.create_user("alice", &["security"]).await;
    let alice = node.sign_in("alice").await;
    alice.get("/api/admin/clients").await.expect(403);
    let mut connection = wire::send(&node, "").await;
    assert!(wire::is_healthy(&mut connection).await);

    let job = |secret: &str| Client {
        id: "job".into(),
        secret: secret.into(),
        redirect_uri: String::new(),
    };
    let (first, second) = (
        job("the-first-secret-of-the-job"),
        job("the-second-secret-of-the-job"),
    );
    node.write("secret", &first.secret);
    node.configure(
        "[[client]]\nclient_id = 'job'\nclient_secret_file = 'secret'\ngrant_types = ['client_credentials']\n\
         [[rbac.role]]\nname = 'auditor'\npermissions = ['clients:read']\n\
         [[rbac.group_role]]\ngroup = 'security'\nrole = 'auditor'\n\
         [tokens]\naccess_token_ttl = 5",
    );
    assert!(node.reload().await);
    alice.get("/api/admin/clients").await.expect(200);
    assert_eq!(
        alice.client_credentials(&first).await.expect(200).json()["expires_in"],
        900
    );
    assert!(
        node.logs()
            .contains("need a restart: tokens.access_token_ttl")
    );

    node.write("secret", &second.secret);
    assert!(node.reload().await);
    alice.client_credentials(&first).await.expect(401);
    alice.client_credentials(&second).await.expect(200);

    node.write("secret", &first.secret);
    node.configure("[admin]\nalowed_ips = []");
    assert!(!node.reload().await);
    assert!(node.logs().contains("unknown key `alowed_ips`"));
    node.write("config.toml", "");
    assert!(!node.reload().await);
    alice.client_credentials(&second).await.expect(200);
    assert!(wire::is_healthy(&mut connection).await);
}

#[tokio::test]
async fn a_reload_takes_a_new_certificate_but_never_half_of_one() {
    let node = Node::builder().tls().start().await;
    let by_name = |name: &str| {
        let address = ([127, 0, 0, 1], node.port()).into();
        Http::customised(&format!("https://{name}:{}", node.port()), |client| {
            client.resolve(name, address)
        })
    };
    let serves = async |name| by_name(name).get("/health").try_send().await.is_ok();

    let renewed = pki::issue(&["renewed.test"]);
    node.write("node.pem", renewed.cert);
    assert!(!node.reload().await);
    assert!(serves("localhost").await && !serves("renewed.test").await);

    node.write("node.key", renewed.key);
    assert!(node.reload().await);
    assert!(serves("renewed.test").await && !serves("localhost").await);
}

#[tokio::test]
async fn a_reload_takes_peers_the_allowlist_and_the_join_secret() {
    let cluster = Cluster::builder(2)
        .unjoined()
        .each(|node| node.env("KITH_JOIN_SECRET_FILE", "join"))
        .build();
    for node in cluster.iter() {
        node.write("join", unique("a-secret-that-the-other-lacks"));
        node.configure("[gossip]\npeers = []");
    }
    tokio::join!(cluster[0].start(), cluster[1].start());

    cluster.route(|_, to| cluster[to].url(""));
    for node in cluster.iter() {
        node.write("join", JOIN_SECRET);
        node.configure("[gossip]\nallowed_node_ids = ['node0', 'node1']");
        assert!(node.reload().await);
    }
    cluster.converged().await;
    let client = cluster[0].admin().await.create_client(json!({})).await;
    let other = cluster[1].http();
    eventually("it has the client", async || {
        other.client_credentials(&client).await.status == 200
    })
    .await;
}

#[tokio::test]
async fn allowed_ips_believe_a_forwarded_address_only_from_a_trusted_proxy() {
    let node = Node::started().await;
    node.configure(
        "[server]\ntrusted_proxies = ['127.0.0.2']\n\
         [admin]\nallowed_ips = ['192.0.2.0/24']\n[gossip]\nallowed_ips = ['192.0.2.0/24']",
    );
    assert!(node.reload().await);
    let from = |address: [u8; 4]| {
        Http::customised(&node.url(""), |client| {
            client.local_address(IpAddr::from(address))
        })
    };
    let (stranger, proxy) = (from([127, 0, 0, 1]), from([127, 0, 0, 2]));

    for route in [
        "/api/admin/clients",
        "/ui/admin",
        "/api/gossip/stats",
        "/api/internal/quorum/vote",
    ] {
        let status = async |http: &Http, claim| {
            http.get(route)
                .header("x-forwarded-for", claim)
                .await
                .status
        };
        assert_ne!(status(&proxy, "192.0.2.7").await, 403, "{route}");
        assert_eq!(
            status(&proxy, "192.0.2.7, 198.51.100.1").await,
            403,
            "{route}"
        );
        assert_eq!(status(&stranger, "192.0.2.7").await, 403, "{route}");
    }
    stranger.sign_in("admin", PASSWORD).await.expect(200);
    for spelling in [
        "/api//admin/clients",
        "/api/%61dmin/clients",
        "//api/admin/clients",
    ] {
        stranger.get(spelling).await.expect(404);
    }
}

#[tokio::test]
async fn systemd_hears_of_readiness_reloads_and_the_stop() {
    let node = Node::builder().build();
    let path = node.dir().join("notify");
    let systemd = tokio::net::UnixDatagram::bind(&path).unwrap();
    let hears = async |state: &str| {
        let mut message = [0; 256];
        tokio::time::timeout(PATIENCE, systemd.recv(&mut message))
            .await
            .unwrap()
            .unwrap();
        assert!(
            message.starts_with(state.as_bytes()),
            "{}",
            message.escape_ascii()
        );
    };
    node.set_env("NOTIFY_SOCKET", path.to_str().unwrap());
    node.spawn();
    hears("READY=1").await;
    node.http().get("/health/ready").await.expect(200);
    node.reload().await;
    hears("RELOADING=1\nMONOTONIC_USEC=").await;
    hears("READY=1").await;
    assert!(node.stop().await.success());
    hears("STOPPING=1").await;
}
