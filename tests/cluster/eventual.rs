//! The first two rows of the table of modes.

use serde_json::json;

use super::{furnish, wiring::Links};
use crate::harness::{Cluster, eventually};

#[tokio::test]
async fn in_off_a_code_and_a_logout_stay_on_their_node() {
    let cluster = Cluster::builder(2).mode("off").build();
    cluster.start().await;
    let (user, client) = furnish(&cluster).await;
    let (here, there) = (user.at(&cluster[0]), user.at(&cluster[1]));
    let code = here.code(&client, "openid").await;
    there
        .redeem(&client, &code)
        .await
        .expect_error(400, "invalid_grant");
    here.redeem(&client, &code).await.expect(200);
    here.redeem(&client, &code)
        .await
        .expect_error(400, "invalid_grant");

    let copy = user.fork();
    here.post("/api/auth/logout").json(json!({})).await;
    copy.at(&cluster[0])
        .get("/api/auth/profile")
        .await
        .expect(401);
    copy.at(&cluster[1])
        .get("/api/auth/profile")
        .await
        .expect(200);
    let counts = cluster[1].stats().await["counts"].clone();
    assert!(
        counts["spent_codes"].is_null() && counts["revoked_sessions"].is_null(),
        "{counts}"
    );
}

#[tokio::test]
async fn a_code_spent_on_both_sides_of_a_partition_loses_both_grants_when_it_heals() {
    let cluster = Cluster::builder(2).build();
    let links = Links::start(&cluster).await;
    let (user, client) = furnish(&cluster).await;
    let code = user.code(&client, "openid offline_access").await;
    links.cut(0, 1);
    let mut grants = Vec::new();
    for node in cluster.iter() {
        let tokens = user.at(node).redeem(&client, &code).await.expect(200);
        assert!(
            user.at(node)
                .is_active(&client, &tokens.field("access_token"))
                .await
        );
        grants.push(tokens);
    }

    links.heal();
    for http in cluster.iter().map(|node| user.at(node)) {
        for tokens in &grants {
            let is_dead = async || !http.is_active(&client, &tokens.field("access_token")).await;
            eventually("the grant is revoked", is_dead).await;
            let refresh = http.refresh(&client, &tokens.field("refresh_token"));
            refresh.await.expect_error(400, "invalid_grant");
        }
    }
}

#[tokio::test]
async fn signing_out_everywhere_ends_the_sessions_begun_without_knowledge_of_it_and_no_others() {
    let cluster = Cluster::builder(2).build();
    let links = Links::start(&cluster).await;
    let before = cluster[0].admin().await;
    links.cut(0, 1);
    before
        .post("/api/auth/logout")
        .json(json!({ "everywhere": true }))
        .await;
    let (informed, uninformed) = (cluster[0].admin().await, cluster[1].admin().await);

    links.heal();
    for node in cluster.iter() {
        let has_ended = async || uninformed.at(node).get("/api/auth/profile").await.status == 401;
        eventually("the uninformed session has ended", has_ended).await;
        informed.at(node).get("/api/auth/profile").await.expect(200);
    }
}
