//! Three nodes behind a round-robin nginx that ends TLS, and a user called alice.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Cluster, Http, PASSWORD, Port, Process, command, eventually, pki, run};

const REGISTRATION_TOKEN: &str = "an-initial-access-token-for-the-tests";

pub struct Deployment {
    pub issuer: String,
    pub cluster: Cluster,
    pub admin: Http,
    balancer: Option<Process>,
    port: Port,
    dir: TempDir,
}

impl Deployment {
    pub async fn start(mode: &str) -> Self {
        let port = Port::reserve();
        let issuer = format!("https://localhost:{port}");
        let settings = "[server]\ndisplay_name = 'Example'\ntrusted_proxies = ['127.0.0.1']\n\
                        [cluster]\nquorum_timeout_ms = 10000\n[registration]\nmode = 'token'";
        let cluster = Cluster::builder(3).mode(mode).toml(settings);
        let cluster = cluster.each(|node| {
            node.issuer(&issuer)
                .env("KITH_REGISTRATION_TOKEN", REGISTRATION_TOKEN)
        });
        let cluster = cluster.start().await;
        let admin = cluster[0].admin().await;
        admin.create_user("alice", &["engineering", "staff"]).await;

        // Apache gives up root, and must still be able to read its files.
        let dir = tempfile::tempdir().unwrap();
        fs::set_permissions(&dir, Permissions::from_mode(0o755)).unwrap();
        let mut deployment = Self {
            issuer,
            cluster,
            admin,
            balancer: None,
            port,
            dir,
        };
        let identity = pki::issue(&["localhost", "127.0.0.1"]);
        deployment.write("ca.pem", pki::ca_pem());
        deployment.write("site.pem", identity.cert + &identity.key);

        let nodes = deployment
            .cluster
            .iter()
            .map(|node| format!("server 127.0.0.1:{};", node.port()));
        let servers = format!(
            "upstream kith {{ {} }}
            server {{
                listen 127.0.0.1:{} ssl;
                proxy_buffer_size 32k;
                proxy_buffers 4 32k;
                proxy_set_header Host $http_host;
                proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
                location / {{ proxy_pass http://kith; }}
            }}",
            nodes.collect::<String>(),
            deployment.port,
        );
        deployment.balancer = Some(deployment.nginx(&servers, &deployment.port).await);
        deployment
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.dir().join(name);
        fs::write(&path, content).unwrap();
        path
    }

    /// Starts an nginx with these `server` blocks, one of which listens on `port`.
    pub async fn nginx(&self, servers: &str, port: &Port) -> Process {
        let certificate = "ssl_certificate site.pem; ssl_certificate_key site.pem;";
        nginx(self.dir(), &format!("{certificate} {servers}"), port).await
    }

    /// Runs a script of this folder, in which Chromium plays the user.
    pub async fn play(&self, script: &str, mut input: Value) {
        input["issuer"] = json!(self.issuer);
        input["password"] = json!(PASSWORD);
        input["registrationToken"] = json!(REGISTRATION_TOKEN);
        let mut node = command("node");
        node.arg(
            Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("tests/relying_parties")
                .join(script),
        );
        node.env("TEST_INPUT", input.to_string());
        node.env("NODE_EXTRA_CA_CERTS", self.dir().join("ca.pem"));
        run(node).await.success();
    }
}

/// Starts an nginx that keeps its files in `dir`, and waits until it listens on `port`.
pub async fn nginx(dir: &Path, servers: &str, port: &Port) -> Process {
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let temporary = temporary
        .map(|kind| format!("{kind}_temp_path nginx-{port}-{kind};"))
        .concat();
    let settings = format!(
        "daemon off; master_process off; pid nginx-{port}.pid; events {{}}
        http {{ access_log off; {temporary} {servers} }}"
    );
    let file = dir.join(format!("nginx-{port}.conf"));
    fs::write(&file, settings).unwrap();
    let mut nginx = command("/usr/sbin/nginx");
    nginx.args(["-e", "stderr", "-p"]).arg(dir);
    nginx.arg("-c").arg(file);
    let nginx = Process::spawn(nginx, &dir.join(format!("nginx-{port}.log")));
    wait_for_port(&nginx, port).await;
    nginx
}

/// The settings that the manual gives in this language, so that what it says is what is tested.
pub fn recipe(language: &str, issuer: &str) -> String {
    let manual = concat!(
        include_str!("../../docs/guides/forward-auth.md"),
        include_str!("../../docs/guides/recipes.md")
    );
    let (_, from_start) = manual.split_once(&format!("```{language}\n")).unwrap();
    let (settings, _) = from_start.split_once("```").unwrap();
    settings.replace("https://idp.example.com", issuer)
}

pub async fn wait_for_port(server: &Process, port: &Port) {
    eventually("the server listens", async || {
        assert!(server.exit_status().is_none(), "{}", server.logs());
        tokio::net::TcpStream::connect(("127.0.0.1", port.number()))
            .await
            .is_ok()
    })
    .await;
}
