//! A cluster with a proxy on each link, in each direction, and the faults that it can suffer.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use serde_json::json;

use crate::harness::*;

/// Codes and replaced refresh tokens must outlast a slow run, or their expiry would hide a fault.
const SETTINGS: &str = "
    [server]
    id_token_signing_algorithm = 'ES256'
    auth_rate_limit = 0
    [tokens]
    auth_code_ttl = 600
    refresh_grace_secs = 600
    [gossip]
    startup_wait_secs = 1";

/// How long a fault lasts that holds its callers, and so cannot be ended by their progress.
pub const STALL: Duration = Duration::from_millis(700);

pub struct Rig {
    pub nodes: Cluster,
    /// Signed in at the first node.
    pub admin: Http,
    pub client: Client,
    links: BTreeMap<(usize, usize), Proxy>,
}

#[derive(Clone, Debug)]
pub enum Fault {
    Kill(Vec<usize>),
    Pause(usize),
    /// These nodes reach one another and no others.
    Split(Vec<usize>),
    /// Two nodes can talk only through a third.
    CutPair(usize, usize),
    /// The node answers calls and can make none.
    Mute(usize),
    /// Its links hold all traffic and deliver it late.
    Delay(usize),
}

pub fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |value| value.parse().expect("it is a number"))
}

pub fn seeded() -> Rng {
    let seed =
        std::env::var("FAULT_SEED").map_or(1, |seed| seed.parse().expect("FAULT_SEED is a number"));
    Rng::with_seed(seed)
}

impl Fault {
    /// One of each kind for three nodes, in a random order.
    pub fn of_each_kind(rng: &mut Rng) -> Vec<Self> {
        let [a, b, c, d, e, f] = [(); 6].map(|()| rng.usize(..3));
        let mut faults = vec![
            Self::Kill(vec![a]),
            Self::Kill(vec![0, 1, 2]),
            Self::Pause(b),
            Self::Split(vec![c]),
            Self::CutPair(d, (d + 1) % 3),
            Self::Mute(e),
            Self::Delay(f),
        ];
        rng.shuffle(&mut faults);
        faults
    }

    pub fn stalls(&self) -> bool {
        matches!(self, Self::Pause(_) | Self::Delay(_))
    }

    fn hits(&self, from: usize, to: usize) -> bool {
        match self {
            Self::Kill(_) | Self::Pause(_) => false,
            Self::Split(side) => side.contains(&from) != side.contains(&to),
            Self::CutPair(a, b) => [(*a, *b), (*b, *a)].contains(&(from, to)),
            Self::Mute(node) => from == *node,
            Self::Delay(node) => from == *node || to == *node,
        }
    }
}

impl Rig {
    pub async fn start(size: usize, mode: &str, quorum_timeout_ms: u32) -> Self {
        let timeout = format!("[cluster]\nquorum_timeout_ms = {quorum_timeout_ms}");
        let nodes = Cluster::builder(size)
            .mode(mode)
            .toml(SETTINGS)
            .toml(&timeout)
            .build();
        let mut links = BTreeMap::new();
        for from in 0..size {
            for to in (0..size).filter(|to| *to != from) {
                links.insert((from, to), Proxy::to([nodes[to].port()]).await);
            }
        }
        nodes.route(|from, to| links[&(from, to)].url_of(&nodes[to]));
        nodes.start().await;
        let admin = nodes[0].admin().await;
        let client = admin.create_client(json!({})).await;
        let rig = Self {
            nodes,
            admin,
            client,
            links,
        };
        rig.settle().await;
        rig
    }

    pub fn inflict(&self, fault: &Fault) {
        match fault {
            Fault::Kill(nodes) => nodes.iter().for_each(|node| self.nodes[*node].kill()),
            Fault::Pause(node) => self.nodes[*node].pause(),
            _ => {}
        }
        let hit = self
            .links
            .iter()
            .filter(|((from, to), _)| fault.hits(*from, *to));
        let harm = if fault.stalls() {
            Proxy::hang
        } else {
            Proxy::cut
        };
        hit.for_each(|(_, link)| harm(link));
    }

    /// Ends a fault, and waits until every node is ready.
    pub async fn mend(&self, fault: &Fault) {
        self.links.values().for_each(Proxy::heal);
        match fault {
            Fault::Kill(nodes) => nodes.iter().for_each(|node| self.nodes[*node].spawn()),
            Fault::Pause(node) => self.nodes[*node].resume(),
            _ => {}
        }
        join_all(self.nodes.iter().map(Node::ready)).await;
    }

    /// Waits until the nodes hold the same records and each issues tokens.
    pub async fn settle(&self) {
        self.nodes.converged().await;
        for node in self.nodes.iter() {
            let issues = async || {
                self.admin
                    .at(node)
                    .client_credentials(&self.client)
                    .await
                    .status
                    == 200
            };
            eventually(&format!("{} issues tokens", node.id()), issues).await;
        }
    }
}
