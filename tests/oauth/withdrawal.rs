//! "Remove access" on the account page.

use serde_json::json;

use super::across_nodes::with_links;
use super::forms::submit;
use super::scene::{DEVICE_GRANT, Scene, code_in};
use super::{device, exchange};
use crate::harness::{Http, Proxy, eventually};

const ALLOW: [(&str, &str); 1] = [("decision", "allow")];

async fn consent(scene: &Scene<'_>) -> String {
    let page = scene.authorize(&[]).await.expect(200);
    code_in(&submit(&scene.browser, &page, &ALLOW).await)
}

async fn remove_access(browser: &Http, client_id: &str) {
    let removal = browser.post("/ui/account/applications");
    removal.form([("client_id", client_id)]).await.expect(303);
}

#[tokio::test]
async fn removing_access_ends_all_that_the_application_holds_and_nothing_else() {
    let (scene, service) = exchange::scene_and_service().await;
    let grants = ["authorization_code", DEVICE_GRANT];
    scene
        .edit_client(json!({ "skip_consent": false, "grant_types": grants }))
        .await;
    let redeemed = scene.redeem(&consent(&scene).await, &[]).await.expect(200);
    let token = redeemed.field("access_token");
    let exchanged = exchange::exchange(&scene, &service, &token, &[("audience", "backend")]).await;
    let code = scene.code(&[]).await;
    let begun = device::begin(&scene).await;
    let page = device::enter(&scene.browser, &begun).await;
    submit(&scene.browser, &page, &ALLOW).await.expect(200);
    let elsewhere = scene
        .browser
        .tokens(&scene.other_client().await, "openid")
        .await;

    remove_access(&scene.browser, &scene.client.id).await;
    let renewed = scene.redeem(&consent(&scene).await, &[]).await.expect(200);
    scene.userinfo(&renewed).await.expect(200);
    scene.userinfo(&elsewhere).await.expect(200);

    scene
        .redeem(&code, &[])
        .await
        .expect_error(400, "invalid_grant");
    device::poll(&scene.http, &scene.client, &begun)
        .await
        .expect_error(400, "invalid_grant");
    scene.userinfo(&redeemed).await.expect(401);
    assert!(
        !scene
            .http
            .is_active(&service, &exchanged.field("access_token"))
            .await
    );
}

#[tokio::test]
async fn removing_access_ends_what_a_node_issued_before_it_heard() {
    let (cluster, links) = with_links(2, "eventual", "").await;
    let scene = Scene::at(&cluster[0], json!({ "skip_consent": false })).await;
    consent(&scene).await;
    links.iter().for_each(Proxy::cut);
    remove_access(&scene.browser, &scene.client.id).await;
    let apart = scene.browser.at(&cluster[1]);
    let tokens = apart.tokens(&scene.client, "openid").await;
    let later = scene.redeem(&consent(&scene).await, &[]).await.expect(200);

    links.iter().for_each(Proxy::heal);
    for http in cluster.iter().map(|node| node.http()) {
        eventually("the node has heard", async || {
            !http
                .is_active(&scene.client, &tokens.field("access_token"))
                .await
                && http
                    .is_active(&scene.client, &later.field("access_token"))
                    .await
        })
        .await;
        http.refresh(&scene.client, &tokens.field("refresh_token"))
            .await
            .expect_error(400, "invalid_grant");
    }
}
