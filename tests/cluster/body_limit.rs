//! How much a member may send in one message.

use super::wiring::Tap;
use crate::harness::{Cluster, wait_for};

const SYNC: &str = "/api/gossip/sync";
const PERMIT: &str = "x-kith-permit";

#[tokio::test]
async fn a_member_may_send_2_mib() {
    let cluster = Cluster::builder(2).build();
    let taps = [Tap::to(&cluster[0]).await, Tap::to(&cluster[1]).await];
    cluster.route(|_, to| taps[to].url());
    cluster.start().await;
    let admin = cluster[0].admin().await;
    let uris: Vec<_> = (0..30)
        .map(|n| format!("https://example.test/{n:x<2000}"))
        .collect();
    let permit = wait_for("a member shows its permit", async || {
        let fields = serde_json::json!({ "redirect_uris": uris });
        admin.create_client(fields).await;
        let mut seen = taps[1].seen(SYNC).into_iter();
        seen.find_map(|seen| seen.headers.get(PERMIT).cloned())
    })
    .await;

    // The first is read to its end, and only then found to be no message.
    for (length, status) in [(2 << 20, 401), ((2 << 20) + 1, 413)] {
        let request = cluster[1].http().post(SYNC).body(vec![0; length]);
        let request = request.header(PERMIT, permit.to_str().unwrap());
        request.await.expect(status);
    }
}
