//! The bytes between nodes, HTTP headers included, as counted by a proxy in front of each.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use tokio::time::sleep;

use crate::harness::{Cluster, Proxy};
use crate::machine::BOTH_CORES;
use crate::provider::add_clients;
use crate::replication::gossip_total;
use crate::table::judge;

/// Three of the 90 s after which a silent peer is asked.
const IDLE_TIME: Duration = Duration::from_secs(270);
/// Three rounds: one to repair, one to see that nothing is left, and one to spare.
const SETTLING_TIME: Duration = Duration::from_secs(15);

pub struct Tapped {
    pub nodes: Cluster,
    proxies: Vec<Proxy>,
}

pub async fn idle() {
    let cluster = Tapped::start(3).await;
    sleep(SETTLING_TIME).await;
    let counters = ["rounds_skipped", "rounds_completed"];
    let before = cluster.totals(counters).await;
    sleep(IDLE_TIME).await;
    let (bytes, [skipped, run]) = since(before, cluster.totals(counters).await);
    let percent = 100.0 * skipped / (skipped + run);
    let megabytes = bytes / 1e6 * 3600.0 / IDLE_TIME.as_secs_f64();
    judge(
        "An idle cluster of 3",
        &format!("{percent:.0}% of rounds skipped, {megabytes:.2} MB an hour"),
        "at least 93%, under 2 MB",
        percent >= 93.0 && megabytes < 2.0,
    );
}

pub async fn one_changed_client() {
    let cluster = Tapped::start(2).await;
    let admin = cluster.nodes[0].admin().await;
    let route = format!(
        "/api/admin/clients/{}",
        admin.create_client(json!({})).await.id
    );
    let rename = async |name: &str| {
        let edit = async || {
            let renamed = admin.put(&route).json(json!({ "client_name": name })).await;
            assert_eq!(renamed.expect(200).header("x-kith-replicas"), Some("2"));
        };
        cluster.bytes_for(edit).await
    };
    add_clients(&cluster.nodes[0], 99).await;
    let few = rename("First").await;
    add_clients(&cluster.nodes[0], 99_900).await;
    let many = rename("Other").await;
    for (index, exchange) in ["its push", "each round after it"].into_iter().enumerate() {
        let (few, many) = (few[index], many[index]);
        judge(
            &format!("One changed client, {exchange}"),
            &format!("{few} bytes among 100 clients, {many} among 100,000"),
            "the same, under 5 kB",
            // Counters take a few more bytes as they grow.
            many < 5000.0 && many < 1.02 * few,
        );
    }
}

impl Tapped {
    async fn start(size: usize) -> Self {
        let builder = Cluster::builder(size).toml("[gossip]\ninterval_secs = 5");
        let cluster = Self::around(builder.each(|node| node.under(&BOTH_CORES)).build()).await;
        cluster.nodes.start().await;
        cluster
    }

    /// The nodes go through the proxies from their next start or reload.
    pub async fn around(nodes: Cluster) -> Self {
        let proxies = join_all(nodes.iter().map(|node| Proxy::to([node.port()]))).await;
        nodes.route(|_, to| proxies[to].url_of(&nodes[to]));
        Self { nodes, proxies }
    }

    /// The bytes of the push that `edit` causes, and of each round after it.
    pub async fn bytes_for(&self, edit: impl AsyncFnOnce()) -> [f64; 2] {
        self.nodes.converged().await;
        sleep(SETTLING_TIME).await;
        let counters = ["pushes", "rounds_completed"];
        let before = self.totals(counters).await;
        edit().await;
        let pushed = self.totals(counters).await;
        sleep(SETTLING_TIME).await;
        let exchanges = [
            since(before, pushed),
            since(pushed, self.totals(counters).await),
        ];
        exchanges.map(|(bytes, [pushes, rounds])| (bytes / (pushes + rounds)).round())
    }

    async fn totals<const N: usize>(&self, counters: [&str; N]) -> (f64, [f64; N]) {
        let totals = join_all(counters.map(|name| gossip_total(&self.nodes, name))).await;
        let bytes: u64 = self.proxies.iter().map(Proxy::bytes).sum();
        (bytes as f64, totals.try_into().unwrap())
    }
}

fn since<const N: usize>(before: (f64, [f64; N]), now: (f64, [f64; N])) -> (f64, [f64; N]) {
    let counts = std::array::from_fn(|index| now.1[index] - before.1[index]);
    (now.0 - before.0, counts)
}
