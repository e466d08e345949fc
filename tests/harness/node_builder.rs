//! The settings of a node that has not started yet.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::{Node, PASSWORD};

#[derive(Clone)]
pub struct NodeBuilder {
    pub(super) id: String,
    pub(super) host: String,
    pub(super) address: Option<SocketAddr>,
    pub(super) issuer: Option<String>,
    pub(super) issuer_path: String,
    pub(super) tls: bool,
    pub(super) toml: Vec<String>,
    pub(super) env: BTreeMap<String, String>,
    pub(super) files: Vec<(String, Vec<u8>)>,
    pub(super) wrapper: Vec<String>,
}

impl Default for NodeBuilder {
    fn default() -> Self {
        Self {
            id: "node0".into(),
            host: "127.0.0.1".into(),
            address: None,
            issuer: None,
            issuer_path: String::new(),
            tls: false,
            toml: Vec::new(),
            env: [("KITH_ADMIN_PASSWORD".into(), PASSWORD.into())].into(),
            files: Vec::new(),
            wrapper: Vec::new(),
        }
    }
}

impl NodeBuilder {
    pub fn id(mut self, id: &str) -> Self {
        self.id = id.into();
        self
    }

    /// The host in the node's URL and certificate. It listens on 127.0.0.1 whatever this is.
    pub fn host(mut self, host: &str) -> Self {
        self.host = host.into();
        self
    }

    /// Another loopback address, with a port that the test has reserved.
    pub fn address(mut self, address: SocketAddr) -> Self {
        self.host = address.ip().to_string();
        self.address = Some(address);
        self
    }

    /// An issuer other than the node's own URL: a balancer's, say. Its path becomes the node's.
    pub fn issuer(mut self, issuer: &str) -> Self {
        self.issuer_path = url::Url::parse(issuer).unwrap().path().into();
        self.issuer = Some(issuer.into());
        self
    }

    /// Appended to the node's own URL to make its issuer: `/idp`, say, or `/`.
    pub fn issuer_path(mut self, path: &str) -> Self {
        self.issuer_path = path.into();
        self
    }

    /// Serves `node.pem`, which [`super::pki`] issued, and trusts `ca.pem` in peers.
    pub fn tls(mut self) -> Self {
        self.tls = true;
        self
    }

    /// Merges TOML into the file, key by key. A list replaces the earlier list.
    pub fn toml(mut self, toml: &str) -> Self {
        self.toml.push(toml.into());
        self
    }

    /// Kith takes an empty value for an unset variable.
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.insert(name.into(), value.into());
        self
    }

    /// Puts a file beside the configuration.
    pub fn file(mut self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.files.push((name.into(), content.as_ref().into()));
        self
    }

    /// Runs the node through a program that ends by executing its arguments, as `prlimit` does.
    pub fn under(mut self, wrapper: &[&str]) -> Self {
        self.wrapper = wrapper.iter().map(ToString::to_string).collect();
        self
    }

    /// A node with its port and its files, which is not running.
    pub fn build(self) -> Node {
        Node::new(self)
    }

    /// A node that is ready.
    pub async fn start(self) -> Node {
        let node = self.build();
        node.start().await;
        node
    }
}
