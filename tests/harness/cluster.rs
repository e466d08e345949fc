//! Nodes `node0`, `node1`... that are one another's peers, and enrol by the join secret.

use futures_util::future::join_all;
use tokio::sync::OnceCell;

use super::{JOIN_SECRET, Node, NodeBuilder, eventually};

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Mesh,
    /// The first node is the hub.
    Hub,
    Line,
}

impl Shape {
    pub fn links(self, a: usize, b: usize) -> bool {
        match self {
            Self::Mesh => a != b,
            Self::Hub => (a == 0) != (b == 0),
            Self::Line => a.abs_diff(b) == 1,
        }
    }
}

/// It derefs to its nodes: `cluster[0]`, `cluster.iter()`.
pub struct Cluster {
    pub nodes: Vec<Node>,
    shape: Shape,
}

impl Cluster {
    pub fn builder(size: usize) -> ClusterBuilder {
        let node = Node::builder()
            .env("KITH_JOIN_SECRET", JOIN_SECRET)
            .toml("[gossip]\nallowed_node_ids = ['node*']\ninterval_secs = 1");
        ClusterBuilder {
            size,
            shape: Shape::Mesh,
            own_issuers: false,
            node,
        }
        .mode("eventual")
    }

    /// A formed mesh for this test alone.
    pub async fn started(size: usize, mode: &str) -> Self {
        Self::builder(size).mode(mode).start().await
    }

    /// Three `eventual` nodes that tests share, on the terms of [`Node::shared`].
    pub async fn shared() -> &'static Self {
        static CLUSTER: OnceCell<Cluster> = OnceCell::const_new();
        CLUSTER.get_or_init(|| Self::started(3, "eventual")).await
    }

    /// Gives each link the base URL `url(from, to)`, a proxy's say, from the next start or reload.
    pub fn route(&self, mut url: impl FnMut(usize, usize) -> String) {
        for (from, node) in self.iter().enumerate() {
            let linked = (0..self.len()).filter(|to| self.shape.links(from, *to));
            node.set(
                "gossip",
                "peers",
                linked.map(|to| url(from, to)).collect::<Vec<_>>(),
            );
        }
    }

    /// Starts at once every node that is not running, and waits until they all agree.
    pub async fn start(&self) {
        self.iter()
            .filter(|node| !node.is_running())
            .for_each(Node::spawn);
        join_all(self.iter().map(Node::ready)).await;
        self.converged().await;
    }

    pub async fn converged(&self) {
        converged(self).await;
    }
}

/// Waits until the running nodes know one another, and hold one wrapping key and equal counts.
pub async fn converged(nodes: &[Node]) {
    eventually("the nodes agree", async || {
        let running = nodes.iter().filter(|node| node.is_running());
        let stats = join_all(running.map(Node::stats)).await;
        stats.iter().all(|node| {
            node["counts"]["nodes"].as_u64() >= Some(stats.len() as u64)
                && node["wrapping_key_id"].is_string()
                && ["wrapping_key_id", "counts"]
                    .iter()
                    .all(|key| node[key] == stats[0][key])
        })
    })
    .await;
}

impl std::ops::Deref for Cluster {
    type Target = [Node];

    fn deref(&self) -> &[Node] {
        &self.nodes
    }
}

pub struct ClusterBuilder {
    size: usize,
    shape: Shape,
    own_issuers: bool,
    node: NodeBuilder,
}

impl ClusterBuilder {
    pub fn mode(self, mode: &str) -> Self {
        self.toml(&format!("[cluster]\ndistributed_mode = '{mode}'"))
    }

    pub fn shape(mut self, shape: Shape) -> Self {
        self.shape = shape;
        self
    }

    /// Otherwise they share the first node's issuer.
    pub fn own_issuers(mut self) -> Self {
        self.own_issuers = true;
        self
    }

    /// No join secret and no allowlist, so that the nodes stay strangers until they are seeded.
    pub fn unjoined(self) -> Self {
        self.each(|node| {
            node.env("KITH_JOIN_SECRET", "")
                .toml("[gossip]\nallowed_node_ids = []")
        })
    }

    pub fn toml(self, toml: &str) -> Self {
        self.each(|node| node.toml(toml))
    }

    /// Changes every node's settings: `.each(|node| node.tls().issuer_path("/idp"))`.
    pub fn each(mut self, change: impl FnOnce(NodeBuilder) -> NodeBuilder) -> Self {
        self.node = change(self.node);
        self
    }

    /// Nodes that are not running, so that single ones can still be changed.
    pub fn build(self) -> Cluster {
        let build = |index| self.node.clone().id(&format!("node{index}")).build();
        let cluster = Cluster {
            nodes: (0..self.size).map(build).collect(),
            shape: self.shape,
        };
        if !self.own_issuers {
            cluster
                .iter()
                .for_each(|node| node.set("server", "issuer", cluster[0].issuer()));
        }
        cluster.route(|_, to| cluster[to].url(""));
        cluster
    }

    pub async fn start(self) -> Cluster {
        let cluster = self.build();
        cluster.start().await;
        cluster
    }
}
