//! A cluster with 10,000 clients and first 100,000, then 1,000,000 refresh families.

use std::time::{Duration, Instant};

use futures_util::future::{join, join_all};
use tokio::time::sleep;

use crate::harness::{Cluster, Node, eventually};
use crate::machine::{self, ONE_CORE};
use crate::provider::{Provider, add_clients, text};
use crate::replication::gossip_total;
use crate::table::{judge, median, percentile, report};

/// Spent codes are purged soon, so that the families alone make the state.
const SETTINGS: &str = "[gossip]\ninterval_secs = 5\n[tokens]\nauth_code_ttl = 10";
const LONGEST_CATCH_UP: Duration = Duration::from_mins(10);
const CLIENTS: usize = 10_000;
const BATCH: usize = 10_000;
const ROUNDS: usize = 5;
const REQUESTS: usize = 5_000;

/// A node, and refresh tokens from all over its database.
struct Filled<'a> {
    node: &'a Node,
    provider: Provider,
    families: usize,
    tokens: Vec<String>,
}

pub async fn run() {
    let nodes = Cluster::builder(3).toml(SETTINGS);
    let nodes = nodes.each(|node| node.under(&ONE_CORE)).build();
    let peers = |index: usize, of: &[usize]| {
        let urls: Vec<_> = of.iter().map(|peer| nodes[*peer].url("")).collect();
        nodes[index].set("gossip", "peers", urls);
    };
    peers(0, &[]);
    nodes[0].start().await;
    let mut full = Filled {
        node: &nodes[0],
        provider: Provider::kith(&nodes[0], "ES256").await,
        families: 0,
        tokens: Vec::new(),
    };
    add_clients(&nodes[0], CLIENTS).await;

    for (families, name) in [(100_000, "100,000"), (1_000_000, "1,000,000")] {
        let name = format!("{name} families");
        full.grow_to(families).await;
        request_costs(&mut full, &name).await;
        let megabytes = machine::peak_mb(nodes[0].pid());
        let disk_mb = nodes[0].db_path().metadata().unwrap().len() / 1_000_000;
        let measured = format!("{megabytes:.0} MB at most; {disk_mb} MB on disk");
        let work = format!("Memory, {name}");
        judge(&work, &measured, "under 300 MB", megabytes < 300.0);

        // The second node is there so that the third has more than one to fetch from.
        peers(0, &[1, 2]);
        assert!(nodes[0].reload().await);
        start_slowly(&nodes[1]).await;
        catch_up(&nodes, &full.provider, &name).await;
        restart(&nodes, &name).await;

        nodes[1..].iter().for_each(Node::wipe);
        peers(0, &[]);
        assert!(nodes[0].reload().await);
    }
}

impl Filled<'_> {
    async fn grow_to(&mut self, families: usize) {
        let keep_one_in = (families - self.families) / (2 * ROUNDS * REQUESTS);
        while self.families < families {
            let codes = self.provider.codes(BATCH).await;
            let requests: Vec<_> = codes.iter().map(|c| self.provider.redemption(c)).collect();
            let (replies, _) = self.provider.server.run(&requests).await;
            let tokens = replies.iter().map(|r| text(&r.json(), "refresh_token"));
            self.tokens
                .extend(tokens.collect::<Vec<_>>().into_iter().step_by(keep_one_in));
            self.families += BATCH;
        }
        fastrand::shuffle(&mut self.tokens);
        let is_purged = async || self.node.stats().await["counts"]["spent_codes"].is_null();
        eventually("the spent codes are purged", is_purged).await;
    }
}

/// On the full node, each refresh is of a family that was picked at random and not used since.
async fn request_costs(full: &mut Filled<'_>, name: &str) {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let node = Node::builder()
            .toml(SETTINGS)
            .under(&ONE_CORE)
            .start()
            .await;
        let empty = Provider::kith(&node, "ES256").await;
        let old = full.tokens.split_off(full.tokens.len() - REQUESTS);
        let (new, redemption) = empty.redeem(REQUESTS).await;
        rounds.push([
            (full.provider.redeem(REQUESTS).await.1, redemption),
            (
                full.provider.refresh(&old).await.1,
                empty.refresh(&new).await.1,
            ),
            (
                full.provider.client_credentials(2 * REQUESTS).await.1,
                empty.client_credentials(2 * REQUESTS).await.1,
            ),
        ]);
        full.families += REQUESTS;
    }
    full.tokens.clear();
    let times = [0, 1, 2].map(|kind| {
        let costs = rounds.iter().map(|round| round[kind]);
        median(costs.map(|(full, empty)| full.cpu_micros / empty.cpu_micros))
    });
    let [redemption, refresh, token] = times;
    judge(
        &format!("Cost against an empty node, {name}"),
        &format!("refresh {refresh:.2}, redemption {redemption:.2}, client credentials {token:.2}"),
        "at most 1.3",
        times.iter().all(|times| *times <= 1.3),
    );
}

/// The third node starts with no data, while the others are each asked for 100 tokens a second.
async fn catch_up(nodes: &Cluster, provider: &Provider, name: &str) {
    let serving = join_all(nodes[..2].iter().map(|node| provider.at(node))).await;
    let (sent, began) = (
        gossip_total(&nodes[..2], "bytes_sent").await,
        Instant::now(),
    );
    let took = std::cell::Cell::new(None);
    let join_in = async {
        start_slowly(&nodes[2]).await;
        took.set(Some(began.elapsed().as_secs_f64()));
    };
    let ask = async |provider: &Provider| {
        let request = provider.client_credentials_request();
        let (mut connection, mut millis) = (provider.server.connect().await, Vec::new());
        while took.get().is_none() {
            let asked = Instant::now();
            let reply = connection.send(request.as_bytes()).await;
            millis.push(asked.elapsed().as_secs_f64() * 1000.0);
            provider.access_token(&reply);
            sleep(Duration::from_millis(10)).await;
        }
        millis
    };
    let ((), millis) = join(join_in, join_all(serving.iter().map(ask))).await;
    let families = async |node: &Node| node.stats().await["counts"]["refresh_families"].clone();
    assert_eq!(families(&nodes[2]).await, families(&nodes[0]).await);
    let (seconds, p99) = (took.get().unwrap(), percentile(millis.concat(), 99));
    judge(
        &format!("A new node is ready, {name}"),
        &format!("{seconds:.0} s; the others answer with a p99 of {p99:.0} ms"),
        "within 60 s",
        seconds < 60.0,
    );
    sleep(Duration::from_secs(15)).await;
    let megabytes = (gossip_total(nodes, "bytes_sent").await - sent) / 1e6;
    let peak_mb = machine::peak_mb(nodes[2].pid());
    let measured = format!("{megabytes:.0} MB on the wire, {peak_mb:.0} MB of its memory");
    report("What that took", &measured);
}

/// The tests' own wait ends at the goal, and a miss is to be measured.
pub async fn start_slowly(node: &Node) {
    let (http, began) = (node.http(), Instant::now());
    node.spawn();
    while !(http.get("/health/ready").try_send().await).is_ok_and(|reply| reply.status == 200) {
        assert!(node.is_running() && began.elapsed() < LONGEST_CATCH_UP);
        sleep(Duration::from_millis(100)).await;
    }
}

async fn restart(nodes: &Cluster, name: &str) {
    nodes[2].stop().await;
    let (sent, began) = (
        gossip_total(&nodes[..2], "bytes_sent").await,
        Instant::now(),
    );
    nodes[2].start().await;
    let seconds = began.elapsed().as_secs_f64();
    sleep(Duration::from_secs(15)).await;
    let kilobytes = (gossip_total(nodes, "bytes_sent").await - sent) / 1000.0;
    judge(
        &format!("A restart is ready, {name}"),
        &format!("{seconds:.1} s, and {kilobytes:.0} kB on the wire"),
        "within 5 s, no full state",
        seconds < 5.0 && kilobytes < 1000.0,
    );
}
