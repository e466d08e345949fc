//! Pushed authorization requests.

use serde_json::json;

use super::forms::sign_in;
use super::jwt::Key;
use super::scene::{Scene, assert_error_page, assert_sent_back, code_in};
use crate::harness::{Client, Http, Request};

pub fn push(scene: &Scene<'_>, changes: &[(&str, &str)]) -> Request {
    let request = scene
        .http
        .post("/par")
        .basic(&scene.client.id, &scene.client.secret);
    request.form(scene.parameters(changes))
}

pub fn visit(browser: &Http, client: &Client, request_uri: &str) -> Request {
    browser
        .get("/authorize")
        .query([("client_id", &*client.id), ("request_uri", request_uri)])
}

#[tokio::test]
async fn a_pushed_request_gives_one_code_on_its_own_terms() {
    let scene = Scene::new(json!({ "require_pushed_authorization_requests": true })).await;
    assert_sent_back(&scene.authorize(&[]).await, "invalid_request");
    let pushed = push(&scene, &[("scope", "openid email")]).await.expect(201);
    assert_eq!(pushed.json()["expires_in"], 60);
    let (uri, browser) = (pushed.field("request_uri"), scene.node.http());

    assert_error_page(
        &visit(&browser, &scene.other_client().await, &uri).await,
        "invalid_request_uri",
    );
    assert_error_page(
        &visit(&browser, &scene.client, &format!("{uri}AAAA")).await,
        "invalid_request_uri",
    );
    visit(&browser, &scene.client, &uri).await.expect(200);
    let reloaded = visit(&browser, &scene.client, &uri)
        .query([("scope", "openid groups")])
        .await;
    let code = code_in(&sign_in(&browser, &reloaded, &scene.username).await);
    assert_eq!(
        scene.redeem(&code, &[]).await.field("scope"),
        "openid email"
    );
    assert_sent_back(
        &visit(&browser, &scene.client, &uri).await,
        "invalid_request_uri",
    );
}

#[tokio::test]
async fn a_push_is_checked_like_any_request() {
    let scene = Scene::new(json!({})).await;
    scene
        .http
        .post("/par")
        .form(scene.parameters(&[]))
        .await
        .expect_error(401, "invalid_client");
    for (change, error) in [
        (
            ("redirect_uri", "https://other.example.test/"),
            "invalid_request",
        ),
        (
            ("request_uri", "urn:ietf:params:oauth:request_uri:x"),
            "invalid_request",
        ),
        (("response_type", "token"), "unsupported_response_type"),
        (("scope", "nonsense"), "invalid_scope"),
    ] {
        push(&scene, &[change]).await.expect_error(400, error);
    }
}

#[tokio::test]
async fn a_proof_on_the_push_binds_the_code() {
    let (scene, key) = (Scene::new(json!({})).await, Key::generate());
    let proof = |route| key.proof(&scene.node.url(route), &json!({}));
    let contradictory = push(&scene, &[("dpop_jkt", &Key::generate().thumbprint())]);
    contradictory
        .header("dpop", &proof("/par"))
        .await
        .expect_error(400, "invalid_dpop_proof");

    let uri = push(&scene, &[])
        .header("dpop", &proof("/par"))
        .await
        .field("request_uri");
    let code = code_in(&visit(&scene.browser, &scene.client, &uri).await);
    scene
        .redeem(&code, &[])
        .await
        .expect_error(400, "invalid_grant");
    scene
        .redeem(&code, &[])
        .header("dpop", &proof("/token"))
        .await
        .expect(200);
}
