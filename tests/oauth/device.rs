//! The device grant.

use serde_json::{Value, json};

use super::forms::{sign_in, submit};
use super::jwt;
use super::scene::{DEVICE_GRANT, Scene};
use crate::harness::{Client, Http, Reply, Request};

pub fn device_client() -> Value {
    json!({ "token_endpoint_auth_method": "none", "grant_types": [DEVICE_GRANT, "refresh_token"], "redirect_uris": [] })
}

pub async fn begin(scene: &Scene<'_>) -> Reply {
    scene
        .post("/device_authorization", &[("scope", "openid profile")])
        .await
        .expect(200)
}

pub fn poll(http: &Http, client: &Client, begun: &Reply) -> Request {
    http.post_as(
        client,
        "/token",
        &[
            ("grant_type", DEVICE_GRANT),
            ("device_code", &begun.field("device_code")),
        ],
    )
}

pub fn enter(browser: &Http, begun: &Reply) -> Request {
    browser
        .get("/device")
        .query([("user_code", begun.field("user_code"))])
}

#[tokio::test]
async fn a_device_gets_tokens_once_after_its_user_signs_in_and_allows_it() {
    let scene = Scene::new(device_client()).await;
    let begun = begin(&scene).await;
    assert!(begun.json()["interval"].is_u64() && begun.json()["expires_in"] == 600);
    assert_eq!(begun.field("verification_uri"), scene.node.url("/device"));
    assert!(
        begun
            .field("device_code")
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
    );
    let poll = || poll(&scene.http, &scene.client, &begun);

    let browser = scene.node.http();
    let page = browser.get(&begun.field("verification_uri_complete")).await;
    let page = sign_in(&browser, &page, &scene.username).await.expect(200);
    assert!(
        page.text().contains(&begun.field("user_code")) && page.text().contains("Test application")
    );
    for _ in 0..3 {
        poll().await.expect_error(400, "authorization_pending");
    }
    submit(&browser, &page, &[("decision", "allow")])
        .await
        .expect(200);
    submit(&browser, &page, &[("decision", "deny")])
        .await
        .expect(400);

    let tokens = poll().await.expect(200);
    assert_eq!(
        jwt::claims(&tokens.field("id_token"))["preferred_username"],
        scene.username
    );
    scene.refresh(&tokens).await.expect(200);
    poll().await.expect_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_refusal_by_the_user_or_the_access_rules_reaches_the_device() {
    let scene = Scene::new(device_client()).await;
    let begun = begin(&scene).await;
    let sloppy = begun.field("user_code").to_lowercase().replace('-', " ");
    let page = scene
        .browser
        .get("/device")
        .query([("user_code", sloppy)])
        .await
        .expect(200);
    submit(&scene.browser, &page, &[("decision", "deny")])
        .await
        .expect(200);
    poll(&scene.http, &scene.client, &begun)
        .await
        .expect_error(400, "access_denied");

    scene
        .edit_client(json!({ "allowed_groups": ["operators"] }))
        .await;
    let begun = begin(&scene).await;
    enter(&scene.browser, &begun).await.expect(403);
    poll(&scene.http, &scene.client, &begun)
        .await
        .expect_error(400, "access_denied");
}

#[tokio::test]
async fn only_the_page_that_was_shown_can_allow_a_device() {
    let scene = Scene::new(device_client()).await;
    let begun = begin(&scene).await;
    let page = enter(&scene.browser, &begun).await;
    let (_, mut fields) = super::forms::form_in(&page);
    fields.push(("decision".into(), "allow".into()));
    scene
        .browser
        .get("/device")
        .query(&fields)
        .await
        .expect(200);
    scene
        .browser
        .post("/device")
        .form(&fields)
        .header("origin", "https://other.example.test")
        .await
        .expect(403);
    scene.admin.post("/device").form(&fields).await.expect(200);
    poll(&scene.http, &scene.client, &begun)
        .await
        .expect_error(400, "authorization_pending");

    scene
        .edit_client(json!({ "require_second_factor": true }))
        .await;
    scene.browser.post("/device").form(&fields).await;
    poll(&scene.http, &scene.client, &begun)
        .await
        .expect_error(400, "authorization_pending");
}

#[tokio::test]
async fn a_device_code_is_for_its_own_client_and_user_codes_cannot_be_guessed() {
    let scene = Scene::new(device_client()).await;
    let (begun, other) = (
        begin(&scene).await,
        scene.admin.create_client(device_client()).await,
    );
    poll(&scene.http, &other, &begun)
        .await
        .expect_error(400, "invalid_grant");
    let without_grant = scene.other_client().await;
    scene
        .http
        .post_as(&without_grant, "/device_authorization", &[])
        .await
        .expect_error(400, "unauthorized_client");

    for _ in 0..10 {
        scene
            .browser
            .get("/device?user_code=BBBB-BBBB")
            .await
            .expect(400);
    }
    enter(&scene.browser, &begun).await.expect(429);
}
