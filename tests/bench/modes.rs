//! What `forwarding` and `strict` cost. The three nodes of a cluster share the server's core.

use std::time::{Duration, Instant};

use crate::harness::Shape;
use crate::machine::ONE_CORE;
use crate::replication::cluster;
use crate::table::{judge, median};

const REDEMPTIONS: usize = 500;
/// Lets the gossip about one redemption end before the next.
const PAUSE: Duration = Duration::from_millis(15);

pub async fn run() {
    forwarded_redemption().await;
    strict_throughput().await;
}

async fn forwarded_redemption() {
    let (_nodes, providers) = cluster(3, Shape::Mesh, "forwarding", &ONE_CORE).await;
    let codes = providers[0].codes(2 * REDEMPTIONS).await;
    let mut connections = [
        providers[0].server.connect().await,
        providers[1].server.connect().await,
    ];
    let mut millis = [Vec::new(), Vec::new()];
    for (code, at) in codes.iter().zip([0, 1].into_iter().cycle()) {
        let (request, began) = (providers[at].redemption(code), Instant::now());
        let reply = connections[at].send(request.as_bytes()).await;
        millis[at].push(began.elapsed().as_secs_f64() * 1000.0);
        providers[at].refresh_token(&reply);
        tokio::time::sleep(PAUSE).await;
    }
    let [local, forwarded] = millis.map(median);
    let times = forwarded / local;
    let measured = format!("{forwarded:.2} ms, {times:.1} times a local one's {local:.2} ms");
    let work = "A forwarded redemption, median";
    judge(work, &measured, "at most 3 times", times <= 3.0);
}

async fn strict_throughput() {
    let (_nodes, eventual) = cluster(3, Shape::Mesh, "eventual", &ONE_CORE).await;
    let (_nodes, strict) = cluster(3, Shape::Mesh, "strict", &ONE_CORE).await;
    let mut rounds = Vec::new();
    for _ in 0..5 {
        let (_, eventual) = eventual[0].client_credentials(15_000).await;
        let (_, strict) = strict[0].client_credentials(15_000).await;
        rounds.push((eventual.per_second, strict.per_second));
    }
    let percent = median(
        rounds
            .iter()
            .map(|(eventual, strict)| 100.0 * strict / eventual),
    );
    let rate = median(rounds.iter().map(|(_, strict)| *strict));
    let measured = format!("{rate:.0} a second, {percent:.0}% of `eventual`");
    let work = "Client credentials in `strict`";
    judge(work, &measured, "at least 35%", percent >= 35.0);
}
