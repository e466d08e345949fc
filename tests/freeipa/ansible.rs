//! The Ansible role's configuration tasks, and the files that they write at work.

use std::path::Path;

use serde_json::{Value, json};

use super::realm::*;
use crate::harness::*;

/// Runs the role for these groups on this machine, with each host's files under `root/<host>`,
/// and again to see that nothing changes.
async fn configure(root: &Path, groups: Value, mut vars: Value) {
    let own = |name: &str| format!("{}/{{{{ inventory_hostname }}}}/{name}", root.display());
    let user = rustix::process::getuid().as_raw().to_string();
    let local = json!({
        "ansible_connection": "local",
        "ansible_become": false,
        "kith_user": user,
        "kith_config_owner": user,
        "kith_group": rustix::process::getgid().as_raw().to_string(),
        "kith_config_dir": own("etc"),
        "kith_gssproxy_dir": own("etc"),
        "kith_apache_dir": own("etc"),
        "kith_state_dir": own("state"),
    });
    vars.as_object_mut()
        .unwrap()
        .extend(local.as_object().unwrap().clone());
    let inventory = root.join("inventory.json");
    std::fs::write(
        &inventory,
        json!({ "all": { "children": groups, "vars": vars } }).to_string(),
    )
    .unwrap();

    let play = async || {
        let mut ansible = command("ansible-playbook");
        ansible
            .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/ansible"))
            .envs([
                ("LC_ALL", "C.UTF-8"),
                ("ANSIBLE_PIPELINING", "1"),
                ("ANSIBLE_GATHER_SUBSET", "!all"),
            ])
            .args([
                "playbooks/nodes.yml",
                "--skip-tags",
                "kith_install,kith_credentials,kith_service",
                "-i",
            ])
            .arg(&inventory);
        run(ansible).await.success()
    };
    assert!(play().await.contains("changed:"));
    let again = play().await;
    assert!(!again.contains("changed:"), "{again}");
}

/// `kith` as the systemd unit would run it.
fn kith(etc: &Path) -> std::process::Command {
    let environment = std::fs::read_to_string(etc.join("environment")).unwrap();
    let mut kith = command(KITH);
    kith.envs(environment.lines().filter_map(|line| line.split_once('=')));
    kith.arg("--config").arg(etc.join("config.toml"));
    kith
}

async fn answers(http: &Http, route: &str) {
    eventually(&format!("{route} answers"), async || {
        http.get(route)
            .try_send()
            .await
            .is_ok_and(|reply| reply.status == 200)
    })
    .await;
}

fn write_identity(root: &Path, names: &[&str]) -> [String; 3] {
    let identity = pki::issue(names);
    [
        ("cert", identity.cert),
        ("key", identity.key),
        ("ca", pki::ca_pem()),
    ]
    .map(|(name, pem)| {
        std::fs::write(root.join(name), pem).unwrap();
        root.join(name).display().to_string()
    })
}

#[tokio::test]
#[ignore = "needs Ansible: run tests/run.sh"]
async fn a_static_cluster_forms_from_what_the_role_writes() {
    let (root, port, hosts) = (scratch(), Port::reserve(), ["127.0.0.21", "127.0.0.22"]);
    let [cert, key, ca] = write_identity(root.path(), &hosts);
    let vars = json!({
        "kith_port": port.number(),
        "kith_listen": "{{ inventory_hostname }}:{{ kith_port }}",
        "kith_join_secret": JOIN_SECRET,
        "kith_admin_password": PASSWORD,
        "kith_tls_cert": cert,
        "kith_tls_key": key,
        "kith_tls_ca": ca,
    });
    configure(
        root.path(),
        json!({ "kith_static": { "hosts": { hosts[0]: {}, hosts[1]: {} } } }),
        vars,
    )
    .await;

    let _nodes = hosts.map(|host| {
        let home = root.path().join(host);
        Process::spawn(kith(&home.join("etc")), &home.join("log"))
    });
    let [first, second] = hosts.map(|host| Http::new(&format!("https://{host}:{port}")));
    for node in [&first, &second] {
        answers(node, "/health/ready").await;
        node.sign_in("admin", PASSWORD).await.expect(200);
    }
    let client = first.create_client(json!({})).await;
    eventually("the second node has the client", async || {
        second.client_credentials(&client).await.status == 200
    })
    .await;
}

#[tokio::test]
#[ignore = "needs Ansible, Apache, gssproxy, a KDC and 389-ds: run tests/run.sh"]
async fn a_replicas_node_serves_through_apache_with_its_key_from_gssproxy() {
    let (realm, root, [public, private]) =
        (realm().await, scratch(), [(); 2].map(|()| Port::reserve()));
    let vars = json!({
        "kith_port": public.number(),
        "kith_listen": format!("127.0.0.1:{private}"),
        "kith_ipa_realm": "EXAMPLE.TEST",
        "kith_ipa_ca": realm.path("tls/ca.pem"),
        "kith_ipa_uris": [format!("ldapi://{}", realm.path("ldapi").replace('/', "%2F"))],
        "kith_keytab": realm.path("keytabs/HTTP-ipa1.keytab"),
    });
    let groups = json!({
        "ipa_nodes": { "hosts": { "ipa1.example.test": {} } },
        "kith_standalone": { "hosts": { "idp.example.test": {} } },
    });
    configure(root.path(), groups, vars).await;
    let standalone = std::fs::read_to_string(root.path().join("idp.example.test/etc/config.toml"));
    let standalone: toml::Table = standalone.unwrap().parse().unwrap();
    assert_eq!(
        standalone["gossip"]["allowed_node_ids"][0].as_str(),
        Some("idp.example.test")
    );

    let etc = root.path().join("ipa1.example.test/etc");
    let socket = root.path().join("gssproxy.sock");
    let mut gssproxy = realm.tool("gssproxy");
    gssproxy
        .args(["--interactive", "--config"])
        .arg(etc.join("20-kith.conf"));
    gssproxy
        .arg("--configdir")
        .arg(root.path())
        .arg("--socket")
        .arg(&socket);
    gssproxy.env("KRB5CCNAME", root.path().join("gssproxy.ccache"));
    let _gssproxy = Process::spawn(gssproxy, &root.path().join("gssproxy.log"));
    eventually("gssproxy listens", async || socket.exists()).await;

    let names = [
        ("ipa1", "127.0.0.1"),
        ("ipa2", "127.0.0.32"),
        ("ipa3", "127.0.0.33"),
        ("ipa4", "127.0.0.34"),
    ];
    let mut node = kith(&etc);
    node.envs(realm.hosts(&names))
        .env("KRB5_CONFIG", realm.path("krb5.conf"))
        .env("GSSPROXY_SOCKET", &socket);
    let _node = Process::spawn(node, &root.path().join("kith.log"));
    let _apache = apache(realm, root.path(), &public, &etc.join("kith.conf"));

    let base = format!("https://ipa1.example.test:{public}");
    let address = ([127, 0, 0, 1], public.number()).into();
    let browser = Http::customised(&format!("{base}/idp"), |http| {
        http.resolve("ipa1.example.test", address)
    });
    answers(&browser, "/health/ready").await;
    browser
        .get(&format!(
            "{base}/.well-known/oauth-authorization-server/idp"
        ))
        .await
        .expect(200);
    let login = super::profile::kerberos_user(realm).await;
    browser.sign_in(&login, SECRET).await.expect(200);
    super::profile::save(&browser, "By Proxy", "")
        .await
        .expect(303);

    let mut curl = realm.kinit("alice").await.tool("curl");
    curl.args(["--fail", "--negotiate", "--user", ":", "--cacert"])
        .arg(root.path().join("ca"));
    curl.envs(realm.hosts(&names))
        .arg(format!("{base}/idp/api/auth/negotiate"));
    assert!(run(curl).await.success().contains("alice"));
}

fn apache(realm: &Realm, root: &Path, port: &Port, snippet: &Path) -> Process {
    let [cert, key, _] = write_identity(root, &["ipa1.example.test"]);
    let modules = ["mpm_event", "authz_core", "ssl", "proxy", "proxy_http"]
        .map(|name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"));
    let config = format!(
        "{modules}
         ServerName ipa1.example.test
         Listen 127.0.0.1:{port}
         User #65534
         Group #65534
         PidFile apache.pid
         ErrorLog apache.log
         SSLEngine on
         SSLCertificateFile {cert}
         SSLCertificateKeyFile {key}
         Include {snippet}",
        modules = modules.concat(),
        snippet = snippet.display(),
    );
    let mut apache = realm.tool("apache2");
    apache
        .args(["-X", "-f", &realm.new_file(&config), "-d"])
        .arg(root);
    Process::spawn(apache, &root.join("apache.log"))
}

#[tokio::test]
#[ignore = "needs a KDC and 389-ds: run tests/run.sh"]
async fn the_playbook_grants_each_permission_that_the_check_asks_for() {
    let node = realm().await.node("norole").build();
    node.configure("[gossip]\nipa_topology = true");
    let report = node.kith(&["check"]).await;
    let report = report.stdout + &report.stderr;
    let remedies: Vec<_> = report.split("privilege-add-permission ").skip(1).collect();
    assert!(remedies.len() >= 3, "{report}");

    let playbook = include_str!("../../ansible/playbooks/ipa_permissions.yml");
    for remedy in remedies {
        let quoted: Vec<_> = remedy.split('\'').collect();
        let (privilege, permission) = (quoted[1], quoted[3]);
        let (_, below) = playbook.split_once(&format!("{privilege}:\n")).unwrap();
        let mut granted = (below.lines()).map_while(|line| line.trim().strip_prefix("- "));
        assert!(
            granted.any(|name| name.trim_matches('"') == permission),
            "{privilege} lacks {permission}"
        );
    }
}
