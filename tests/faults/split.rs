//! Five strict nodes, split two and three.

use futures_util::future::join_all;

use super::rig::{Fault, Rig};
use crate::harness::*;

#[tokio::test]
async fn two_of_five_never_issue_and_the_three_go_on() {
    let rig = Rig::start(5, "strict", 20_000).await;
    let (client, (two, three)) = (&rig.client, rig.nodes.split_at(2));
    let refresh_token = rig
        .admin
        .tokens(client, "offline_access")
        .await
        .field("refresh_token");
    let (spared, taken) = (
        rig.admin.code(client, "openid").await,
        rig.admin.code(client, "openid").await,
    );
    let the_two_refuse = async || {
        let requests = two.iter().map(|node| rig.admin.at(node)).flat_map(|http| {
            [
                http.client_credentials(client),
                http.refresh(client, &refresh_token),
                http.redeem(client, &spared),
                http.redeem(client, &taken),
            ]
        });
        for reply in join_all(requests.map(IntoFuture::into_future)).await {
            reply.expect_error(503, "temporarily_unavailable");
        }
    };

    let split = Fault::Split(vec![0, 1]);
    rig.inflict(&split);
    // The first round marks the three as not live, which must not shrink the quorum for the next.
    for _ in 0..3 {
        the_two_refuse().await;
    }
    // Nor may a restart, after which the two have never heard from the three, as after any long silence.
    two.iter().for_each(Node::kill);
    join_all(two.iter().map(Node::start)).await;
    the_two_refuse().await;

    for node in three {
        let http = rig.admin.at(node);
        http.client_credentials(client).await.expect(200);
        let tokens = http.tokens(client, "openid").await;
        http.refresh(client, &tokens.field("refresh_token"))
            .await
            .expect(200);
    }
    // Its origin is one of the two.
    rig.admin
        .at(&three[0])
        .redeem(client, &taken)
        .await
        .expect(200);
    the_two_refuse().await;

    rig.mend(&split).await;
    rig.settle().await;
    rig.admin
        .redeem(client, &taken)
        .await
        .expect_error(400, "invalid_grant");
    rig.admin.redeem(client, &spared).await.expect(200);
    rig.admin.refresh(client, &refresh_token).await.expect(200);
}
