//! `kith check`.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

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

/// The root, the intermediate, and a certificate of that for `host`, with its key.
fn chain(host: &str, change: impl FnOnce(&mut CertificateParams)) -> [String; 4] {
    let named = |name: &str, is_ca| {
        let mut params = CertificateParams::new([host.to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        params.is_ca = is_ca;
        params
    };
    let authority = |name| named(name, IsCa::Ca(BasicConstraints::Unconstrained));
    let key = || KeyPair::generate().unwrap();
    let root = CertifiedIssuer::self_signed(authority("Root"), key()).unwrap();
    let middle = CertifiedIssuer::signed_by(authority("Intermediate"), key(), &root).unwrap();
    let (mut params, key) = (named(host, IsCa::NoCa), key());
    change(&mut params);
    let leaf = params.signed_by(&key, &middle).unwrap();
    [root.pem(), middle.pem(), leaf.pem(), key.serialize_pem()]
}

/// A node for `https://idp.example.test` that trusts `root`.
fn presenting(certificates: &[&str], key: &str, root: &str) -> Node {
    let node = Node::builder().tls().issuer("https://idp.example.test");
    let node = node.id("node1.example.test").build();
    node.write("node.pem", certificates.concat());
    node.write("node.key", key);
    node.write("ca.pem", root);
    node
}

async fn assert_finds(node: &Node, verdict: &str, text: &str) {
    let output = node.kith(&["check"]).await;
    let is_it = |line: &str| line.starts_with(verdict) && line.contains(text);
    assert!(output.stdout.lines().any(is_it), "no {text:?}: {output:#?}");
    assert_eq!(output.status.success(), verdict != "PROBLEM", "{output:#?}");
}

#[tokio::test]
async fn a_certificate_for_another_host_fails_and_one_for_the_node_itself_passes() {
    for (host, verdict, text) in [
        ("other.example.test", "PROBLEM", "is for other.example.test"),
        ("idp.example.test", "ok", "is valid for idp.example.test"),
        ("*.example.test", "ok", "is valid for idp.example.test"),
        ("node1.example.test", "warning", "proxy or balancer"),
    ] {
        let [root, middle, leaf, key] = chain(host, |_| ());
        let node = presenting(&[&leaf, &middle], &key, &root);
        assert_finds(&node, verdict, text).await;
        if host.starts_with("node1") {
            node.set("server", "trusted_proxies", vec!["127.0.0.1"]);
            assert_finds(&node, "ok", "is valid for node1.example.test").await;
        }
    }
}

#[tokio::test]
async fn a_chain_that_is_incomplete_or_out_of_order_is_named_as_that() {
    let [root, middle, leaf, key] = chain("idp.example.test", |_| ());
    for (certificates, text) in [
        (vec![&*leaf], "intermediate certificate is missing"),
        (vec![&leaf, &root], "intermediate certificate is missing"),
        (vec![&middle, &leaf], "wrong order"),
        (vec![&leaf, &root, &middle], "wrong order"),
    ] {
        assert_finds(&presenting(&certificates, &key, &root), "PROBLEM", text).await;
    }
}

#[tokio::test]
async fn a_private_authority_that_this_host_does_not_know_is_only_a_warning() {
    let [root, middle, leaf, key] = chain("idp.example.test", |_| ());
    let node = presenting(&[&leaf, &middle, &root], &key, &pki::ca_pem());
    assert_finds(&node, "warning", "does not trust").await;
}

#[tokio::test]
async fn a_certificate_outside_its_dates_fails() {
    for (from, to, text) in [(2001, 2002, "expired at"), (3001, 3002, "not valid until")] {
        let [root, middle, leaf, key] = chain("idp.example.test", |params| {
            params.not_before = rcgen::date_time_ymd(from, 1, 1);
            params.not_after = rcgen::date_time_ymd(to, 1, 1);
        });
        assert_finds(&presenting(&[&leaf, &middle], &key, &root), "PROBLEM", text).await;
    }
}

#[tokio::test]
async fn a_reload_warns_of_a_renewed_certificate_that_lacks_its_intermediate() {
    let node = Node::builder().tls().start().await;
    let [_, _, leaf, key] = chain("127.0.0.1", |_| ());
    node.write("node.pem", leaf);
    node.write("node.key", key);
    assert!(node.reload().await);
    assert!(node.logs().contains("intermediate certificate is missing"));
}

#[tokio::test]
async fn the_nodes_own_url_among_its_peers_passes_before_the_first_start() {
    let node = Node::builder().tls().issuer_path("/idp").build();
    let own = node.url("");
    for (url, verdict, text) in [
        (own.clone(), "ok", "is this node"),
        (own.replace("127.0.0.1", "localhost"), "ok", "is this node"),
        (own.replace("https", "http"), "PROBLEM", &*own),
        (own.replace("/idp", ""), "PROBLEM", &own),
    ] {
        node.set("gossip", "peers", vec![url]);
        assert_finds(&node, verdict, text).await;
    }
}

#[tokio::test]
async fn peers_with_a_comma_between_them_are_two_peers() {
    let (peer, node) = (Node::shared().await, Node::builder().id("new").build());
    node.set(
        "gossip",
        "peers",
        format!("{},{}", node.url(""), peer.url("")),
    );
    node.set("gossip", "allowed_node_ids", "new,node0");
    assert_finds(&node, "ok", "is the node \"node0\"").await;
    assert_finds(&node, "warning", "has a comma").await;
}

#[tokio::test]
async fn two_groups_written_as_one_item_of_a_clients_list_get_a_warning() {
    let client = r#"
        [[client]]
        client_id = "wiki"
        token_endpoint_auth_method = "none"
        redirect_uris = ["https://wiki.example.test/cb"]
        allowed_groups = ["staff, engineering"]
    "#;
    let node = Node::builder().toml(client).build();
    assert_finds(&node, "warning", "read as one item").await;
}

#[tokio::test]
async fn the_wrong_scheme_gets_a_hint_wherever_it_is_written() {
    let (plain, secure) = (Node::shared().await, Node::builder().tls().start().await);
    let mistakes = [
        (plain.url("").replace("http:", "https:"), "write http://"),
        (secure.url("").replace("https:", "http:"), "write https://"),
    ];
    let page = Http::new(&mistakes[1].0).get("/").await.expect(400).text();
    assert!(page.contains("speaks https"), "{page}");

    let node = Node::builder().id("dialler").build();
    let urls: Vec<_> = mistakes.iter().map(|(url, _)| url.as_str()).collect();
    node.set("gossip", "peers", urls);
    node.launch().await;
    for (url, hint) in &mistakes {
        let refusal = node.kithctl(&["login", url]).await.failure();
        assert!(refusal.contains(hint), "{refusal}");
        assert_finds(&node, "PROBLEM", hint).await;
        node.wait_for_log(hint).await;
    }
    plain.wait_for_log("a caller tried https").await;
}

#[tokio::test]
async fn a_setting_of_the_wrong_type_is_named_with_what_it_takes() {
    let node = Node::builder().build();
    node.set("server", "trusted_proxies", "10.0.0.1");
    let refusal = node.kith(&["check"]).await.failure();
    assert!(
        refusal.contains("`trusted_proxies` must be a list"),
        "{refusal}"
    );
}
