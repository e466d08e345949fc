//! One real `kith` process, with its folder, its port and its life cycle.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;
use tokio::sync::OnceCell;
use toml::Table;

use super::{Http, KITH, KITHCTL, NodeBuilder, Output, PASSWORD, Port, Process};
use super::{command, eventually, pki, run, scratch};

pub struct Node {
    // First, so that the process is gone before its folder and its port are.
    process: Mutex<Option<Arc<Process>>>,
    config: Mutex<Table>,
    env: Mutex<BTreeMap<String, String>>,
    id: String,
    base: String,
    wrapper: Vec<String>,
    dir: TempDir,
    port: u16,
    _reserved: Port,
}

impl Node {
    pub fn builder() -> NodeBuilder {
        NodeBuilder::default()
    }

    /// A ready node with default settings, for this test alone.
    pub async fn started() -> Self {
        Self::builder().start().await
    }

    /// The node that tests share. Leave it running, and leave `admin` and the keys as they are.
    pub async fn shared() -> &'static Self {
        static NODE: OnceCell<Node> = OnceCell::const_new();
        NODE.get_or_init(Self::started).await
    }

    pub(super) fn new(settings: NodeBuilder) -> Self {
        let port = Port::reserve();
        let address = settings
            .address
            .unwrap_or(([127, 0, 0, 1], port.number()).into());
        let scheme = if settings.tls { "https" } else { "http" };
        let own = format!(
            "{scheme}://{}:{}{}",
            settings.host,
            address.port(),
            settings.issuer_path
        );
        let node = Self {
            process: Mutex::default(),
            config: Mutex::default(),
            env: Mutex::new(settings.env),
            id: settings.id,
            base: own.trim_end_matches('/').to_owned(),
            wrapper: settings.wrapper,
            dir: scratch(),
            port: address.port(),
            _reserved: port,
        };
        node.set("server", "issuer", settings.issuer.unwrap_or(own));
        node.set("server", "listen", address.to_string());
        node.set("server", "node_id", node.id());
        node.set("db", "path", "data/kith.db");
        node.write("ca.pem", pki::ca_pem());
        if settings.tls {
            let identity = pki::issue(&[&settings.host, "localhost", "127.0.0.1"]);
            node.write("node.pem", identity.cert);
            node.write("node.key", identity.key);
            node.configure(
                "[tls]\ncert_file = 'node.pem'\nkey_file = 'node.key'\nca_file = 'ca.pem'",
            );
        }
        settings.toml.iter().for_each(|toml| node.configure(toml));
        settings
            .files
            .iter()
            .for_each(|(name, content)| node.write(name, content));
        node
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// The URL of a route on this very node, under the issuer's path. `url("")` is its base URL.
    pub fn url(&self, route: &str) -> String {
        format!("{}{route}", self.base)
    }

    pub fn issuer(&self) -> String {
        self.config.lock()["server"]["issuer"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    /// A client with no cookies.
    pub fn http(&self) -> Http {
        Http::new(&self.base)
    }

    /// `GET /api/gossip/stats`.
    pub async fn stats(&self) -> Value {
        self.http()
            .get("/api/gossip/stats")
            .await
            .expect(200)
            .json()
    }

    /// The folder of `config.toml` and `ca.pem`.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn db_path(&self) -> PathBuf {
        self.dir().join("data/kith.db")
    }

    /// Writes a file in the node's folder.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.dir().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    /// Merges TOML into the file, key by key, for the next start or reload.
    pub fn configure(&self, toml: &str) {
        self.merge(toml.parse().unwrap());
    }

    /// Sets one key in the file, for the next start or reload.
    pub fn set(&self, table: &str, key: &str, value: impl Into<toml::Value>) {
        let keys = Table::from_iter([(key.to_owned(), value.into())]);
        self.merge(Table::from_iter([(table.to_owned(), keys.into())]));
    }

    /// Sets a variable for the next start. Kith takes an empty value for an unset one.
    pub fn set_env(&self, name: &str, value: &str) {
        self.env.lock().insert(name.into(), value.into());
    }

    fn merge(&self, changes: Table) {
        let mut config = self.config.lock();
        for (name, value) in changes {
            match (config.get_mut(&name), value) {
                (Some(toml::Value::Table(table)), toml::Value::Table(keys)) => table.extend(keys),
                (_, value) => drop(config.insert(name, value)),
            }
        }
        self.write("config.toml", config.to_string());
    }
}

/// The life cycle.
impl Node {
    /// Starts the process and waits until it is ready.
    pub async fn start(&self) {
        self.spawn();
        self.ready().await;
    }

    /// Starts the process and waits until it answers, ready or not.
    pub async fn launch(&self) {
        self.spawn();
        self.answers("/health").await;
    }

    /// Starts the process and does not wait.
    pub fn spawn(&self) {
        assert!(!self.is_running(), "{} is running already", self.id);
        let process = Process::spawn(self.command(), &self.dir().join("kith.log"));
        *self.process.lock() = Some(Arc::new(process));
    }

    pub async fn ready(&self) {
        self.answers("/health/ready").await;
    }

    async fn answers(&self, route: &str) {
        let http = self.http();
        eventually(&format!("{} answers {route}", self.id), async || {
            assert!(
                self.is_running(),
                "{} has exited:\n{}",
                self.id,
                self.logs()
            );
            http.get(route)
                .try_send()
                .await
                .is_ok_and(|reply| reply.status == 200)
        })
        .await;
    }

    /// SIGTERM, and waits for the exit.
    pub async fn stop(&self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.process().wait().await
    }

    pub fn signal(&self, signal: Signal) {
        self.process().signal(signal);
    }

    /// `kill -9`.
    pub fn kill(&self) {
        self.process().kill();
    }

    /// SIGSTOP: connections are still accepted, and nothing is answered.
    pub fn pause(&self) {
        self.signal(Signal::STOP);
    }

    pub fn resume(&self) {
        self.signal(Signal::CONT);
    }

    /// Stops the node if it runs, starts it, and waits until it is ready.
    pub async fn restart(&self) {
        self.stop().await;
        self.start().await;
    }

    /// SIGHUP, and waits for the outcome: whether the node took the new settings.
    pub async fn reload(&self) -> bool {
        let earlier = self.logs().len();
        self.signal(Signal::HUP);
        super::wait_for("the node has reloaded", async || {
            let logs = self.logs().split_off(earlier);
            let taken = logs.contains("reloaded the configuration");
            (taken || logs.contains("kept the old configuration")).then_some(taken)
        })
        .await
    }

    /// Kills the node and deletes its data. It is a new node at its next start.
    pub fn wipe(&self) {
        self.kill();
        std::fs::remove_dir_all(self.dir().join("data")).unwrap();
    }

    pub fn is_running(&self) -> bool {
        self.process
            .lock()
            .as_ref()
            .is_some_and(|process| process.exit_status().is_none())
    }

    pub fn pid(&self) -> u32 {
        self.process().pid()
    }

    /// All that the node has printed, over all its starts.
    pub fn logs(&self) -> String {
        self.process().logs()
    }

    pub async fn wait_for_log(&self, text: &str) {
        eventually(&format!("{} logs {text:?}", self.id), async || {
            self.logs().contains(text)
        })
        .await;
    }

    fn process(&self) -> Arc<Process> {
        self.process
            .lock()
            .clone()
            .expect("the node has never been started")
    }
}

/// The programs, run to their end.
impl Node {
    /// `kith` with this node's file and environment. With no arguments, a start that must fail.
    pub async fn kith(&self, args: &[&str]) -> Output {
        let mut command = self.command();
        command.args(args);
        run(command).await
    }

    /// `kithctl --url` this node, as `admin`, with the node's folder for a home.
    pub async fn kithctl(&self, args: &[&str]) -> Output {
        let mut command = command(KITHCTL);
        command
            .args(["--url", &self.base, "--ca-cert", "ca.pem"])
            .args(args);
        command
            .current_dir(self.dir())
            .env("HOME", self.dir())
            .env("KITH_ADMIN_PASSWORD", PASSWORD);
        run(command).await
    }

    fn command(&self) -> Command {
        let mut words = self.wrapper.iter().map(String::as_str).chain([KITH]);
        let mut command = command(words.next().unwrap());
        command
            .args(words)
            .arg("--config")
            .arg(self.dir().join("config.toml"));
        command
            .current_dir(self.dir())
            .env("HOME", self.dir())
            .envs(&*self.env.lock());
        command
    }
}
