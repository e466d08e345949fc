//! Votes before every token.

use serde_json::json;

use super::{furnish, wiring::Links};
use crate::harness::{Cluster, Node, Shape, eventually};

/// No test here waits for a vote to time out, so a busy machine cannot fail one.
const PATIENT: &str = "[cluster]\ndistributed_mode = 'strict'\nquorum_timeout_ms = 20000";

#[tokio::test]
async fn a_majority_issues_in_place_of_a_dead_origin_and_a_minority_spends_nothing() {
    let cluster = Cluster::builder(3).toml(PATIENT).start().await;
    let (user, client) = furnish(&cluster).await;
    let codes = [
        user.code(&client, "openid").await,
        user.code(&client, "openid").await,
    ];
    let asker = user.at(&cluster[1]);
    cluster[0].kill();
    let refresh = asker
        .redeem(&client, &codes[0])
        .await
        .expect(200)
        .field("refresh_token");
    asker.client_credentials(&client).await.expect(200);

    cluster[2].kill();
    let each_grant = || {
        [
            asker.redeem(&client, &codes[1]),
            asker.refresh(&client, &refresh),
            asker.client_credentials(&client),
        ]
    };
    for request in each_grant() {
        request.await.expect_error(503, "temporarily_unavailable");
    }
    cluster[2].start().await;
    for request in each_grant() {
        request.await.expect(200);
    }

    // The origin comes back knowing nothing of what the majority decided.
    cluster[0].start().await;
    user.redeem(&client, &codes[0])
        .await
        .expect_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_voter_refuses_what_the_asker_does_not_know_to_be_revoked() {
    // Node 1 is given the votes of node 0, and none of its gossip.
    let cluster = Cluster::builder(2)
        .toml(PATIENT)
        .toml("[cluster]\nquorum_fallback = true")
        .build();
    let taps = [
        super::wiring::Tap::to(&cluster[0]).await,
        super::wiring::Tap::to(&cluster[1]).await,
    ];
    cluster.route(|_, to| taps[to].url());
    cluster.start().await;
    let (admin, client) = furnish(&cluster).await;
    let (user, doomed) = (
        cluster[0].admin().await,
        admin.create_client(json!({})).await,
    );
    let refresh = user.tokens(&client, "openid").await.field("refresh_token");
    taps[0].lose_replies("/api/gossip/sync", usize::MAX);
    taps[1].close();

    admin
        .delete(&format!("/api/admin/clients/{}", doomed.id))
        .await
        .expect(503);
    user.post("/api/auth/logout")
        .json(json!({}))
        .await
        .expect(503);
    let asker = admin.at(&cluster[1]);
    assert!(super::has_client(&admin, &cluster[1], &doomed).await);
    asker
        .client_credentials(&doomed)
        .await
        .expect_error(401, "invalid_client");
    asker
        .refresh(&client, &refresh)
        .await
        .expect_error(400, "invalid_grant");
    asker.client_credentials(&client).await.expect(200);

    cluster[0].kill();
    asker.client_credentials(&client).await.expect(200);
    cluster[1].wait_for_log("without a quorum").await;
}

#[tokio::test]
async fn spokes_vote_through_the_hub() {
    let builder = Cluster::builder(4).shape(Shape::Hub);
    let cluster = builder.toml(PATIENT).start().await;
    let (user, client) = furnish(&cluster).await;
    let spoke = user.at(&cluster[1]);
    let code = user.at(&cluster[2]).code(&client, "openid").await;
    let token = spoke
        .redeem(&client, &code)
        .await
        .expect(200)
        .field("refresh_token");
    let revoked = spoke
        .post_as(&client, "/revoke", &[("token", &token)])
        .await
        .expect(200);
    assert!(revoked.header("x-kith-replicas").unwrap() >= "3");

    cluster[2].kill();
    cluster[3].kill();
    spoke
        .client_credentials(&client)
        .await
        .expect_error(503, "temporarily_unavailable");
}

#[tokio::test]
async fn a_fixed_k_is_exactly_that_many_peers() {
    let cluster = Cluster::builder(3)
        .toml(PATIENT)
        .toml("[cluster]\nquorum_k = 2")
        .build();
    let links = Links::start(&cluster).await;
    let (admin, client) = furnish(&cluster).await;
    admin.client_credentials(&client).await.expect(200);
    links.isolate(2);
    admin.client_credentials(&client).await.expect(503);
    links.heal();
    eventually("it issues again", async || {
        admin.client_credentials(&client).await.status == 200
    })
    .await;
}

#[tokio::test]
async fn only_a_node_with_no_peers_at_all_needs_no_vote() {
    let node = Node::builder().toml(PATIENT).start().await;
    let admin = node.admin().await;
    let client = admin.create_client(json!({})).await;
    admin.tokens(&client, "openid").await.expect(200);

    let nobody = crate::harness::Proxy::to([]).await;
    node.set("gossip", "peers", vec![nobody.url_of(&node)]);
    node.set("gossip", "startup_wait_secs", 0);
    node.restart().await;
    admin
        .client_credentials(&client)
        .await
        .expect_error(503, "temporarily_unavailable");
}

#[tokio::test]
async fn a_removal_needs_a_majority_unless_it_is_forced() {
    let cluster = Cluster::builder(3).toml(PATIENT).start().await;
    let (admin, client) = furnish(&cluster).await;
    cluster[1].kill();
    cluster[2].kill();
    admin
        .delete("/api/admin/nodes/node1?keep_previous=true")
        .await
        .expect(503);
    assert_eq!(super::member_count(&cluster[0]).await, 3);

    for id in ["node1", "node2"] {
        admin
            .delete(&format!(
                "/api/admin/nodes/{id}?keep_previous=true&force=true"
            ))
            .await
            .expect(204);
    }
    cluster[0].set("gossip", "peers", Vec::<String>::new());
    assert!(cluster[0].reload().await);
    eventually("it issues alone", async || {
        admin.client_credentials(&client).await.status == 200
    })
    .await;
}
