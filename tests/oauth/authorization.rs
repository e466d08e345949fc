//! What `/authorize` refuses, and what it makes of the user's session.

use serde_json::json;

use super::forms::{follow, form_in, is_sign_in_page, sign_in};
use super::scene::{Scene, assert_error_page, assert_sent_back, code_in};
use crate::harness::{eventually, unique};

const SINGLE_FACTOR: &str = "urn:kith:acr:single-factor";
const MULTI_FACTOR: &str = "urn:kith:acr:multi-factor";

#[tokio::test]
async fn nobody_is_redirected_to_a_uri_that_the_client_did_not_register() {
    let scene = Scene::new(json!({})).await;
    let own = &scene.client.redirect_uri;
    for uri in [
        &format!("{own}/"),
        &format!("{own}?a=b"),
        &own.to_uppercase(),
        "https://other.test/<b>",
    ] {
        let page = scene
            .authorize(&[("redirect_uri", uri), ("response_type", "wrong")])
            .await;
        assert_error_page(&page, "is not registered");
        assert!(!page.text().contains("<b>"));
    }
    assert_error_page(
        &scene.authorize(&[("redirect_uri", "")]).await,
        "redirect_uri is missing",
    );
    assert_error_page(
        &scene.authorize(&[("client_id", "nobody")]).await,
        "there is no client",
    );
    assert_error_page(
        &scene.authorize(&[]).query([("redirect_uri", own)]).await,
        "twice",
    );
    assert_error_page(
        &scene.browser.get("/authorize?resume=AAAA").await,
        "expired",
    );
}

#[tokio::test]
async fn a_native_app_may_use_any_loopback_port() {
    let uris = [
        "http://127.0.0.1/cb",
        "http://[::1]/cb",
        "http://localhost/cb",
    ];
    let scene =
        Scene::new(json!({ "redirect_uris": uris, "token_endpoint_auth_method": "none" })).await;
    for uri in uris.map(|uri| uri.replace("/cb", ":50123/cb")) {
        let reply = scene.authorize(&[("redirect_uri", &uri)]).await;
        assert!(reply.location().as_str().starts_with(&format!("{uri}?")));
        let other_port = uri.replace("50123", "50124");
        let code = code_in(&reply);
        scene
            .redeem(&code, &[("redirect_uri", &other_port)])
            .await
            .expect_error(400, "invalid_grant");
        scene
            .redeem(&code, &[("redirect_uri", &uri)])
            .await
            .expect(200);
    }
    for uri in [
        "http://127.0.0.1:50123/other",
        "http://localhost.example.test/cb",
        "http://localhost:1@example.test/cb",
    ] {
        assert_error_page(
            &scene.authorize(&[("redirect_uri", uri)]).await,
            "is not registered",
        );
    }
}

#[tokio::test]
async fn each_fault_in_a_request_goes_back_with_its_own_error() {
    let scene = Scene::new(json!({})).await;
    let long = "n".repeat(2000);
    for (name, value, error) in [
        ("response_type", "", "invalid_request"),
        ("response_type", "token", "unsupported_response_type"),
        (
            "response_type",
            "code id_token",
            "unsupported_response_type",
        ),
        ("response_mode", "fragment", "invalid_request"),
        ("scope", "nonsense", "invalid_scope"),
        ("code_challenge", "short", "invalid_request"),
        ("code_challenge", "", "invalid_request"),
        ("code_challenge_method", "plain", "invalid_request"),
        ("code_challenge_method", "", "invalid_request"),
        ("prompt", "none login", "invalid_request"),
        ("prompt", "create", "invalid_request"),
        ("max_age", "-1", "invalid_request"),
        ("claims", "[]", "invalid_request"),
        ("nonce", &long, "invalid_request"),
        ("id_token_hint", "a.b.c", "invalid_request"),
        ("dpop_jkt", "short", "invalid_request"),
        ("resource", "https://unknown.example.test", "invalid_target"),
        ("request", "a.b.c", "request_not_supported"),
        (
            "request_uri",
            "https://app.example.test/request",
            "request_uri_not_supported",
        ),
        ("registration", "{}", "registration_not_supported"),
    ] {
        assert_sent_back(&scene.authorize(&[(name, value)]).await, error);
    }
    assert_sent_back(
        &scene.authorize(&[]).query([("scope", "email")]).await,
        "invalid_request",
    );
    scene
        .edit_client(json!({ "grant_types": ["client_credentials"] }))
        .await;
    assert_sent_back(&scene.authorize(&[]).await, "unauthorized_client");
}

#[tokio::test]
async fn state_and_a_registered_query_come_back_unchanged_and_unknown_parameters_are_ignored() {
    let scene =
        Scene::new(json!({ "redirect_uris": ["https://app.example.test/cb?tenant=a%20b"] })).await;
    let state = "a b+c&d=é/\"<";
    let extras = [
        ("state", state),
        ("display", "popup"),
        ("ui_locales", "se"),
        ("extra", "1"),
    ];
    let reply = scene.authorize(&extras).await.expect(303);
    assert!(
        reply
            .header("location")
            .unwrap()
            .starts_with("https://app.example.test/cb?tenant=a%20b&code=")
    );
    assert_eq!(reply.redirect_param("state").unwrap(), state);
}

#[tokio::test]
async fn form_post_carries_codes_and_errors() {
    let scene = Scene::new(json!({})).await;
    let state = "\"><script>";
    let page = scene
        .authorize(&[("response_mode", "form_post"), ("state", state)])
        .await
        .expect(200);
    assert!(
        !page
            .header("content-security-policy")
            .unwrap()
            .contains("form-action")
    );
    let (action, fields) = form_in(&page);
    assert_eq!(action, scene.client.redirect_uri);
    assert_eq!(
        fields[1..],
        [
            ("state".into(), state.into()),
            ("iss".into(), scene.node.issuer())
        ]
    );
    scene.redeem(&fields[0].1, &[]).await.expect(200);

    let page = scene
        .authorize(&[("response_mode", "form_post"), ("scope", "nonsense")])
        .await;
    assert_eq!(
        form_in(&page).1[0],
        ("error".into(), "invalid_scope".into())
    );
}

#[tokio::test]
async fn a_post_from_another_site_finds_the_session_by_way_of_a_get() {
    let scene = Scene::new(json!({})).await;
    let without_cookie = scene
        .http
        .post("/authorize")
        .header("origin", "https://app.example.test");
    let reply = without_cookie
        .form(scene.parameters(&[("prompt", "none")]))
        .await;
    code_in(&follow(&scene.browser, reply).await);
}

#[tokio::test]
async fn two_tabs_that_sign_in_at_once_each_reach_their_own_application() {
    let scene = Scene::new(json!({})).await;
    let other = scene
        .admin
        .create_client(json!({ "redirect_uris": ["https://other.example.test/cb"] }))
        .await;
    let browser = scene.node.http();
    let mut tabs = Vec::new();
    for client in [&scene.client, &other] {
        tabs.push((client, browser.authorize(client, "openid").await));
    }
    for (client, page) in tabs {
        assert!(
            !page
                .header("content-security-policy")
                .unwrap()
                .contains("form-action")
        );
        let reply = sign_in(&browser, &page, &scene.username).await;
        assert!(reply.location().as_str().starts_with(&client.redirect_uri));
        browser.redeem(client, &code_in(&reply)).await.expect(200);
    }
}

#[tokio::test]
async fn prompt_none_never_shows_a_page() {
    let scene = Scene::new(json!({})).await;
    scene.code(&[("prompt", "none")]).await;
    let stranger = scene
        .http
        .get("/authorize")
        .query(scene.parameters(&[("prompt", "none")]));
    assert_sent_back(&stranger.await, "login_required");
    assert_sent_back(
        &scene
            .authorize(&[("prompt", "none"), ("max_age", "0")])
            .await,
        "login_required",
    );
    scene.edit_client(json!({ "skip_consent": false })).await;
    assert_sent_back(
        &scene.authorize(&[("prompt", "none")]).await,
        "consent_required",
    );
}

#[tokio::test]
async fn a_demand_for_a_new_sign_in_cannot_be_skipped() {
    let scene = Scene::new(json!({})).await;
    for demand in [
        ("prompt", "login"),
        ("prompt", "select_account"),
        ("max_age", "0"),
    ] {
        let page = scene.authorize(&[demand]).await;
        assert!(is_sign_in_page(&page), "{page:?}");
        let (_, fields) = form_in(&page);
        let (_, way_back) = fields.iter().find(|(name, _)| name == "return_to").unwrap();
        assert!(is_sign_in_page(&scene.browser.get(way_back).await));
        code_in(&sign_in(&scene.browser, &page, &scene.username).await);
    }
}

#[tokio::test]
async fn max_age_asks_again_only_once_the_sign_in_is_older() {
    let scene = Scene::new(json!({ "default_max_age": 1 })).await;
    let first = scene.identity(&[("max_age", "10000")]).await;
    eventually("the sign-in is too old", async || {
        is_sign_in_page(&scene.authorize(&[]).await)
    })
    .await;
    assert_eq!(
        scene.identity(&[("max_age", "10000")]).await["auth_time"],
        first["auth_time"]
    );

    let page = scene.authorize(&[("max_age", "1")]).await;
    code_in(&sign_in(&scene.browser, &page, &scene.username).await);
    let second = scene.identity(&[("max_age", "10000")]).await;
    assert!(second["auth_time"].as_u64() > first["auth_time"].as_u64());
    assert_eq!(second["sid"], first["sid"]);
}

#[tokio::test]
async fn a_request_that_names_a_user_is_answered_for_no_other() {
    let scene = Scene::new(json!({})).await;
    let hint = scene.tokens("openid").await.field("id_token");
    scene
        .code(&[("id_token_hint", &hint), ("prompt", "none")])
        .await;
    let claims = json!({ "id_token": { "sub": { "value": "someone else" } } }).to_string();
    assert_sent_back(
        &scene
            .authorize(&[("claims", &claims), ("prompt", "none")])
            .await,
        "login_required",
    );

    let other = unique("oauth-user");
    scene.admin.create_user(&other, &[]).await;
    let browser = scene.node.sign_in(&other).await;
    let hinted = || {
        browser
            .get("/authorize")
            .query(scene.parameters(&[("id_token_hint", &hint)]))
    };
    assert_sent_back(
        &hinted().query([("prompt", "none")]).await,
        "login_required",
    );
    assert_sent_back(
        &sign_in(&browser, &hinted().await, &other).await,
        "login_required",
    );
    code_in(&sign_in(&browser, &hinted().await, &scene.username).await);

    let page = scene
        .http
        .get("/authorize")
        .query(scene.parameters(&[("login_hint", "some\"one")]))
        .await;
    assert!(page.text().contains("value=\"some&quot;one\""));
}

#[tokio::test]
async fn acr_says_what_was_proved_and_a_second_factor_can_be_demanded() {
    let scene = Scene::new(json!({})).await;
    let identity = scene.identity(&[("acr_values", "unknown other")]).await;
    assert_eq!(
        (&identity["acr"], &identity["amr"]),
        (&json!(SINGLE_FACTOR), &json!(["pwd"]))
    );
    let essential = json!({ "id_token": { "acr": { "essential": true, "values": ["unknown"] } } });
    let reply = scene.authorize(&[("claims", &essential.to_string())]).await;
    assert_sent_back(&reply, "unmet_authentication_requirements");
    let reply = scene
        .authorize(&[("acr_values", MULTI_FACTOR), ("prompt", "none")])
        .await;
    assert_sent_back(&reply, "login_required");

    let tokens = scene.tokens("openid").await;
    scene
        .edit_client(json!({ "require_second_factor": true }))
        .await;
    let page = scene.authorize(&[("acr_values", SINGLE_FACTOR)]).await;
    assert_eq!(page.header("location"), None);
    scene
        .refresh(&tokens)
        .await
        .expect_error(400, "invalid_grant");
}

#[tokio::test]
async fn allowed_groups_hold_at_sign_in_exchange_refresh_userinfo_and_introspection() {
    let scene = Scene::new(json!({ "allowed_groups": ["staff"] })).await;
    let (tokens, code) = (scene.tokens("openid").await, scene.code(&[]).await);
    scene.edit_user(json!({ "groups": ["staff-alumni"] })).await;
    assert_sent_back(&scene.authorize(&[]).await, "access_denied");
    scene
        .redeem(&code, &[])
        .await
        .expect_error(400, "invalid_grant");
    scene
        .refresh(&tokens)
        .await
        .expect_error(400, "invalid_grant");
    scene
        .userinfo(&tokens)
        .await
        .expect_error(401, "invalid_token");
    for name in ["access_token", "refresh_token"] {
        assert!(
            !scene
                .http
                .is_active(&scene.client, &tokens.field(name))
                .await
        );
    }
}

#[tokio::test]
async fn an_essential_acr_is_met_exactly_or_the_request_fails() {
    let scene = Scene::new(json!({ "require_second_factor": true })).await;
    let essential = json!({ "id_token": { "acr": { "essential": true, "value": SINGLE_FACTOR } } });
    let claims = [("claims", &*essential.to_string())];
    assert_sent_back(
        &scene.authorize(&claims).await,
        "unmet_authentication_requirements",
    );
    scene
        .edit_client(json!({ "require_second_factor": false }))
        .await;
    assert_eq!(scene.identity(&claims).await["acr"], SINGLE_FACTOR);
}
