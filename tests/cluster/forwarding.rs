//! A code's origin decides, wherever the code is presented.

use futures_util::future::join_all;

use super::{
    furnish,
    wiring::{Links, Tap},
};
use crate::harness::{Cluster, Shape, eventually, wait_for};

/// No test here waits for an origin to time out, so a busy machine cannot fail one.
const PATIENT: &str = "[cluster]\ndistributed_mode = 'forwarding'\nquorum_timeout_ms = 20000";
const SPEND: &str = "/api/internal/token/auth-code";

#[tokio::test]
async fn twenty_requests_for_one_code_get_one_token_and_a_replay_revokes_it() {
    for mode in ["forwarding", "strict"] {
        let builder = Cluster::builder(3).mode(mode);
        let cluster = builder
            .toml("[cluster]\nquorum_timeout_ms = 20000")
            .start()
            .await;
        let (user, client) = furnish(&cluster).await;
        let code = user.code(&client, "openid").await;
        let racers = (0..20).map(|n| {
            user.at(&cluster[n % 3])
                .redeem(&client, &code)
                .into_future()
        });
        let (won, lost): (Vec<_>, Vec<_>) = join_all(racers)
            .await
            .into_iter()
            .partition(|r| r.status == 200);
        assert_eq!(won.len(), 1);
        lost.into_iter()
            .for_each(|reply| drop(reply.expect_error(400, "invalid_grant")));

        let code = user.code(&client, "openid").await;
        let token = user
            .at(&cluster[1])
            .redeem(&client, &code)
            .await
            .field("access_token");
        assert!(user.is_active(&client, &token).await);
        user.at(&cluster[2])
            .redeem(&client, &code)
            .await
            .expect_error(400, "invalid_grant");
        eventually("the replay has revoked it", async || {
            !user.is_active(&client, &token).await
        })
        .await;
    }
}

#[tokio::test]
async fn a_code_waits_for_its_origin_and_stays_spent_when_that_is_killed() {
    let cluster = Cluster::builder(2).toml(PATIENT).start().await;
    let (user, client) = furnish(&cluster).await;
    let (code, asker) = (user.code(&client, "openid").await, user.at(&cluster[1]));
    cluster[0].kill();
    asker
        .redeem(&client, &code)
        .await
        .expect_error(503, "temporarily_unavailable");
    cluster[0].start().await;
    asker.redeem(&client, &code).await.expect(200);

    cluster.iter().for_each(|node| node.kill());
    cluster[0].set("gossip", "startup_wait_secs", 0);
    cluster[0].start().await;
    user.redeem(&client, &code)
        .await
        .expect_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_lost_reply_is_asked_for_again_and_a_claim_that_is_given_up_is_released() {
    let cluster = Cluster::builder(2).toml(PATIENT).build();
    let tap = Tap::to(&cluster[0]).await;
    cluster.route(|_, to| {
        if to == 0 {
            tap.url()
        } else {
            cluster[to].url("")
        }
    });
    cluster.start().await;
    let (user, client) = furnish(&cluster).await;
    let asker = user.at(&cluster[1]);

    let code = user.code(&client, "openid").await;
    tap.lose_replies(SPEND, 1);
    asker.redeem(&client, &code).await.expect(200);
    assert_eq!(tap.seen(SPEND).len(), 2);

    let code = user.code(&client, "openid").await;
    tap.lose_replies(SPEND, usize::MAX);
    asker
        .redeem(&client, &code)
        .await
        .expect_error(503, "temporarily_unavailable");
    tap.lose_replies(SPEND, 0);
    asker.redeem(&client, &code).await.expect(200);
}

#[tokio::test]
async fn a_spoke_reaches_another_through_the_hub_which_passes_the_same_bytes_once() {
    let cluster = Cluster::builder(3).toml(PATIENT).shape(Shape::Hub).build();
    let (to_hub, to_origin) = (Tap::to(&cluster[0]).await, Tap::to(&cluster[2]).await);
    cluster.route(|from, to| match (from, to) {
        (1, 0) => to_hub.url(),
        (0, 2) => to_origin.url(),
        _ => cluster[to].url(""),
    });
    cluster.start().await;
    let (user, client) = furnish(&cluster).await;
    let code = user.at(&cluster[2]).code(&client, "openid").await;
    user.at(&cluster[1])
        .redeem(&client, &code)
        .await
        .expect(200);

    let (first, second) = (
        to_hub.seen(SPEND).remove(0),
        to_origin.seen(SPEND).remove(0),
    );
    assert_eq!((&first.body, &first.reply), (&second.body, &second.reply));
    assert_eq!(first.headers["x-kith-final-dest"], "node2");
    assert_eq!(second.headers["x-kith-hops"], "1");
    let again = || cluster[0].http().post(SPEND).body(first.body.clone());
    again()
        .header("x-kith-final-dest", "node2")
        .header("x-kith-hops", "1")
        .await
        .expect(508);
    again()
        .header("x-kith-final-dest", "node1")
        .await
        .expect(400);
}

#[tokio::test]
async fn a_cut_link_is_gone_around() {
    let cluster = Cluster::builder(3).toml(PATIENT).build();
    let links = Links::start(&cluster).await;
    let (user, client) = furnish(&cluster).await;
    links.cut(0, 1);
    let code = user.code(&client, "openid").await;
    let redeem = async || {
        Some(user.at(&cluster[1]).redeem(&client, &code).await).filter(|r| r.status != 503)
    };
    wait_for("an answer", redeem).await.expect(200);
}
