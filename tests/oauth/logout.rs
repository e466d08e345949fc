//! Logout at an application's request, and by the back channel.

use serde_json::json;

use super::across_nodes::with_links;
use super::application::Application;
use super::forms::{follow, submit};
use super::jwt;
use super::scene::{Scene, assert_error_page};
use crate::harness::{Cluster, Node, Proxy, eventually};

const GOODBYE: &str = "https://app.example.test/goodbye";

#[tokio::test]
async fn a_hint_from_this_session_signs_out_at_once_and_spares_offline_grants() {
    for subject_type in ["public", "pairwise"] {
        let scene = Scene::new(
            json!({ "post_logout_redirect_uris": [GOODBYE], "subject_type": subject_type }),
        )
        .await;
        let (tokens, other) = (scene.tokens("openid").await, scene.other_client().await);
        let offline = scene.browser.tokens(&other, "openid offline_access").await;
        let request = [
            ("id_token_hint", &*tokens.field("id_token")),
            ("post_logout_redirect_uri", GOODBYE),
            ("state", "a b"),
        ];
        let copied_cookie = scene.browser.fork();

        let posted_without_cookie = scene
            .http
            .post("/logout")
            .header("origin", "https://app.example.test")
            .form(request)
            .await;
        let reply = follow(&scene.browser, posted_without_cookie).await;
        assert_eq!(reply.location().as_str(), format!("{GOODBYE}?state=a%20b"));
        copied_cookie.get("/api/auth/profile").await.expect(401);
        scene
            .refresh(&tokens)
            .await
            .expect_error(400, "invalid_grant");
        scene
            .http
            .refresh(&other, &offline.field("refresh_token"))
            .await
            .expect(200);
        assert_eq!(
            scene.browser.get("/logout").query(request).await.location(),
            reply.location()
        );
    }
}

#[tokio::test]
async fn without_a_hint_from_this_session_the_user_is_asked_first() {
    let scene = Scene::new(json!({ "post_logout_redirect_uris": [GOODBYE] })).await;
    let anothers = scene
        .admin
        .tokens(&scene.client, "openid")
        .await
        .field("id_token");
    scene.browser.get("/logout").await.expect(200);
    scene
        .browser
        .get("/logout")
        .query([("id_token_hint", anothers)])
        .await
        .expect(200);
    let request = [
        ("client_id", &*scene.client.id),
        ("post_logout_redirect_uri", GOODBYE),
    ];
    let page = scene
        .browser
        .get("/logout")
        .query(request)
        .await
        .expect(200);
    submit(&scene.browser, &page, &[])
        .header("origin", "https://app.example.test")
        .await
        .expect(403);
    assert!(scene.is_signed_in().await);

    assert_eq!(
        submit(&scene.browser, &page, &[]).await.location().as_str(),
        GOODBYE
    );
    assert!(!scene.is_signed_in().await);
}

#[tokio::test]
async fn a_wrong_request_signs_nobody_out_and_leads_nowhere() {
    let scene = Scene::new(json!({ "post_logout_redirect_uris": [GOODBYE] })).await;
    let (hint, other) = (
        scene.tokens("openid").await.field("id_token"),
        scene.other_client().await,
    );
    let forged = jwt::tampered(&hint, &json!({ "iat": 1 }));
    for (request, cause) in [
        (
            [
                ("id_token_hint", &*hint),
                ("post_logout_redirect_uri", &scene.client.redirect_uri),
            ],
            "not registered",
        ),
        (
            [
                ("id_token_hint", &forged),
                ("post_logout_redirect_uri", GOODBYE),
            ],
            "not an ID token",
        ),
        (
            [("id_token_hint", &hint), ("client_id", &other.id)],
            "another client",
        ),
    ] {
        assert_error_page(&scene.browser.get("/logout").query(request).await, cause);
        assert_error_page(&scene.http.get("/logout").query(request).await, cause);
    }
    assert!(scene.is_signed_in().await);
    let page = scene
        .browser
        .get("/logout")
        .query([("post_logout_redirect_uri", GOODBYE)])
        .await;
    let signed_out = follow(&scene.browser, submit(&scene.browser, &page, &[]).await).await;
    assert_eq!(signed_out.status, 200);
}

#[tokio::test]
async fn the_application_gets_a_logout_token_however_the_session_ends() {
    for by_admin in [false, true] {
        let application = Application::start().await;
        let scene =
            Scene::new(json!({ "backchannel_logout_uri": application.url("/logout") })).await;
        let id_token = scene.tokens("openid").await.field("id_token");
        if by_admin {
            scene
                .admin
                .post(&format!("/api/admin/users/{}/revoke", scene.username))
                .await;
        } else {
            scene
                .browser
                .get("/logout")
                .query([("id_token_hint", &id_token)])
                .await
                .expect(303);
        }
        let token = application.logout_token().await;
        assert_eq!(jwt::header(&token)["typ"], "logout+jwt");
        let claims = jwt::verified(&scene.http, &token, &scene.client.id).await;
        for name in ["iss", "sub", "sid"] {
            assert_eq!(claims[name], jwt::claims(&id_token)[name]);
        }
        assert_eq!(
            claims["events"],
            json!({ "http://schemas.openid.net/event/backchannel-logout": {} })
        );
        assert!(claims["jti"].is_string() && claims.get("nonce").is_none());
        assert_error_page(
            &scene
                .http
                .get("/logout")
                .query([("id_token_hint", token)])
                .await,
            "not an ID token",
        );
    }
}

#[tokio::test]
async fn a_notice_that_failed_is_sent_again_after_a_crash() {
    let (node, application) = (Node::started().await, Application::start().await);
    application.answer(500, "");
    let scene = Scene::at(
        &node,
        json!({ "backchannel_logout_uri": application.url("/logout") }),
    )
    .await;
    let identity = scene.identity(&[]).await;
    scene.browser.post("/api/auth/logout").json(json!({})).await;
    eventually("it is tried twice", async || application.requests() >= 2).await;
    node.kill();
    application.answer(200, "");
    node.start().await;
    assert_eq!(
        jwt::claims(&application.logout_token().await)["sid"],
        identity["sid"]
    );
}

#[tokio::test]
async fn another_node_sends_the_notice_when_the_one_that_issued_the_tokens_is_gone() {
    let (cluster, application) = (
        Cluster::started(2, "eventual").await,
        Application::start().await,
    );
    let scene = Scene::at(
        &cluster[0],
        json!({ "backchannel_logout_uri": application.url("/logout") }),
    )
    .await;
    let identity = scene.identity(&[]).await;
    cluster.converged().await;
    cluster[0].kill();
    scene
        .browser
        .at(&cluster[1])
        .post("/api/auth/logout")
        .json(json!({}))
        .await;
    assert_eq!(
        jwt::claims(&application.logout_token().await)["sid"],
        identity["sid"]
    );
}

#[tokio::test]
async fn a_hint_without_a_cookie_ends_its_own_session_and_no_other() {
    for (subject_type, method) in [("public", "GET"), ("pairwise", "GET"), ("pairwise", "POST")] {
        let application = Application::start().await;
        let uri = application.url("/logout");
        let scene =
            Scene::new(json!({ "subject_type": subject_type, "backchannel_logout_uri": uri }))
                .await;
        let tokens = scene.tokens("openid").await;
        let offline = scene.tokens("openid offline_access").await;
        let other_browser = scene.node.sign_in(&scene.username).await;

        let hint = [("id_token_hint", tokens.field("id_token"))];
        match method {
            "GET" => scene.http.get("/logout").query(hint).await,
            _ => scene.http.post("/logout").form(hint).await,
        };
        assert!(!scene.is_signed_in().await, "{subject_type} {method}");
        scene.refresh(&tokens).await.expect(400);
        application.logout_token().await;
        scene.refresh(&offline).await.expect(200);
        other_browser.get("/api/auth/profile").await.expect(200);
    }
}

#[tokio::test]
async fn a_hint_ends_its_session_from_a_node_that_has_not_heard_of_it() {
    let (cluster, links) = with_links(2, "eventual", "").await;
    let mut scene = Scene::at(&cluster[0], json!({ "subject_type": "pairwise" })).await;
    scene.tokens("openid").await;
    links.iter().for_each(Proxy::cut);
    scene.browser = cluster[0].sign_in(&scene.username).await;
    let hint = [(
        "id_token_hint",
        scene.tokens("openid").await.field("id_token"),
    )];
    cluster[1].http().post("/logout").form(hint).await;
    links.iter().for_each(Proxy::heal);
    eventually("the session ends", async || !scene.is_signed_in().await).await;
}
