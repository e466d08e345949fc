//! The exchange of a code, and the tokens that it gives.

use serde_json::json;

use super::jwt;
use super::scene::{Scene, assert_sent_back};
use crate::harness::{Node, VERIFIER, eventually};

const NO_PKCE: [(&str, &str); 2] = [("code_challenge", ""), ("code_challenge_method", "")];

#[tokio::test]
async fn a_code_gives_tokens_that_verify_and_say_what_the_standards_ask() {
    let scene = Scene::new(json!({})).await;
    let code = scene
        .code(&[("scope", "openid groups nonsense"), ("nonce", "n-0S6")])
        .await;
    let tokens = scene.redeem(&code, &[]).await.expect(200);
    assert_eq!(tokens.header("cache-control"), Some("no-store"));
    assert_eq!(tokens.field("scope"), "openid groups");
    assert_eq!(
        (tokens.field("token_type"), &tokens.json()["expires_in"]),
        ("Bearer".into(), &json!(900))
    );

    let access_token = tokens.field("access_token");
    let identity = jwt::verified(&scene.http, &tokens.field("id_token"), &scene.client.id).await;
    assert_eq!(identity["aud"], scene.client.id);
    assert_eq!(identity["nonce"], "n-0S6");
    assert_eq!(
        identity["at_hash"],
        jwt::encode(&jwt::sha256(&access_token)[..16])
    );
    assert!(identity["auth_time"].is_u64() && identity["sid"].is_string());

    assert_eq!(jwt::header(&access_token)["typ"], "at+jwt");
    let access = jwt::verified(&scene.http, &access_token, &scene.client.id).await;
    assert_eq!(
        (&access["sub"], &access["scope"]),
        (&identity["sub"], &json!("openid groups"))
    );
    assert!(access["client_id"] == scene.client.id && access["jti"].is_string());
}

#[tokio::test]
async fn plain_oauth_needs_no_redirect_uri_and_gets_no_id_token() {
    let scene =
        Scene::new(json!({ "scopes": ["email", "read"], "grant_types": ["authorization_code"] }))
            .await;
    let code = scene.code(&[("scope", ""), ("redirect_uri", "")]).await;
    let tokens = scene
        .redeem(&code, &[("redirect_uri", "")])
        .await
        .expect(200)
        .json();
    assert_eq!(tokens["scope"], "read");
    assert!(tokens.get("id_token").is_none() && tokens.get("refresh_token").is_none());
}

#[tokio::test]
async fn pkce_is_optional_only_for_a_confidential_client_and_cannot_be_added_later() {
    let scene = Scene::new(json!({})).await;
    let code = scene.code(&NO_PKCE).await;
    scene
        .redeem(&code, &[])
        .await
        .expect_error(400, "invalid_grant");
    scene
        .redeem(&code, &[("code_verifier", "")])
        .await
        .expect(200);
    for fields in [
        json!({ "require_pkce": true }),
        json!({ "token_endpoint_auth_method": "none" }),
    ] {
        assert_sent_back(
            &Scene::new(fields).await.authorize(&NO_PKCE).await,
            "invalid_request",
        );
    }
}

#[tokio::test]
async fn a_wrong_exchange_neither_spends_the_code_nor_revokes_its_tokens() {
    let scene = Scene::new(json!({})).await;
    let (code, other) = (scene.code(&[]).await, scene.other_client().await);
    let refresh_token = scene.tokens("openid").await.field("refresh_token");
    let wrong_exchanges = async || {
        for change in [
            ("code_verifier", ""),
            ("code_verifier", &VERIFIER.replace('d', "e")),
            ("redirect_uri", ""),
            ("redirect_uri", "https://app.example.test/other"),
            ("code", &code[..code.len() - 4]),
            ("code", &refresh_token),
        ] {
            scene
                .redeem(&code, &[change])
                .await
                .expect_error(400, "invalid_grant");
        }
        scene
            .http
            .redeem(&other, &code)
            .await
            .expect_error(400, "invalid_grant");
    };
    wrong_exchanges().await;
    let tokens = scene.redeem(&code, &[]).await.expect(200);
    wrong_exchanges().await;
    scene.userinfo(&tokens).await.expect(200);
}

#[tokio::test]
async fn a_replayed_code_revokes_what_it_gave() {
    let scene = Scene::new(json!({})).await;
    let code = scene.code(&[]).await;
    let tokens = scene.redeem(&code, &[]).await.expect(200);
    scene
        .redeem(&code, &[])
        .await
        .expect_error(400, "invalid_grant");
    scene
        .userinfo(&tokens)
        .await
        .expect_error(401, "invalid_token");
    scene
        .refresh(&tokens)
        .await
        .expect_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_code_ends_with_its_session_even_for_offline_access() {
    let scene = Scene::new(json!({})).await;
    let code = scene.code(&[("scope", "openid offline_access")]).await;
    scene.browser.post("/api/auth/logout").json(json!({})).await;
    scene
        .redeem(&code, &[])
        .await
        .expect_error(400, "invalid_grant");
}

#[tokio::test]
async fn codes_requests_and_tokens_expire_and_a_late_replay_still_revokes() {
    let node = Node::started().await;
    let scene = Scene::at(&node, json!({ "grant_types": ["authorization_code", "refresh_token", super::scene::DEVICE_GRANT] })).await;
    node.configure("[tokens]\nauth_code_ttl = 5");
    node.restart().await;
    let spent = scene.code(&[]).await;
    let tokens = scene.redeem(&spent, &[]).await.expect(200);
    let unused = scene.code(&[]).await;
    let pushed = (scene
        .http
        .post("/par")
        .basic(&scene.client.id, &scene.client.secret))
    .form(scene.parameters(&[("prompt", "login")]))
    .await;
    let pushed = [
        ("client_id", scene.client.id.clone()),
        ("request_uri", pushed.field("request_uri")),
    ];
    eventually("the pushed request has expired", async || {
        scene
            .browser
            .get("/authorize")
            .query(&pushed)
            .await
            .text()
            .contains("request_uri has expired")
    })
    .await;
    scene
        .redeem(&unused, &[])
        .await
        .expect_error(400, "invalid_grant");
    scene.userinfo(&tokens).await.expect(200);
    scene
        .redeem(&spent, &[])
        .await
        .expect_error(400, "invalid_grant");
    scene.userinfo(&tokens).await.expect(401);

    node.configure("[tokens]\nauth_code_ttl = 60\naccess_token_ttl = 1\nrefresh_token_ttl = 1\ndevice_code_ttl = 1");
    node.restart().await;
    let device_code = scene
        .post("/device_authorization", &[])
        .await
        .field("device_code");
    let tokens = scene.tokens("openid").await;
    eventually("both tokens have expired", async || {
        !scene
            .http
            .is_active(&scene.client, &tokens.field("refresh_token"))
            .await
            && scene.userinfo(&tokens).await.status == 401
    })
    .await;
    scene
        .refresh(&tokens)
        .await
        .expect_error(400, "invalid_grant");
    let poll = [
        ("grant_type", super::scene::DEVICE_GRANT),
        ("device_code", &device_code),
    ];
    scene
        .post("/token", &poll)
        .await
        .expect_error(400, "expired_token");

    let hint = [("id_token_hint", tokens.field("id_token"))];
    scene.browser.get("/logout").query(hint).await.expect(303);
    assert!(
        !scene.is_signed_in().await,
        "an expired hint still signs the user out"
    );
}

#[tokio::test]
async fn a_resource_becomes_the_audience_and_survives_refresh() {
    let (mail, files) = (
        "https://mail.example.test/mcp",
        "https://files.example.test",
    );
    let scene = Scene::new(json!({ "resources": [mail, files], "audience": "the-api" })).await;
    let audience =
        |tokens: &crate::harness::Reply| jwt::claims(&tokens.field("access_token"))["aud"].clone();
    assert_eq!(audience(&scene.tokens("openid").await), "the-api");

    let code = scene.code(&[("resource", mail)]).await;
    scene
        .redeem(&code, &[("resource", files)])
        .await
        .expect_error(400, "invalid_target");
    let tokens = scene.redeem(&code, &[]).await;
    assert_eq!(
        jwt::claims(&tokens.field("id_token"))["aud"],
        scene.client.id
    );
    assert_eq!(audience(&scene.refresh(&tokens).await), mail);

    let tokens = scene
        .redeem(&scene.code(&[]).await, &[("resource", files)])
        .await;
    assert_eq!(audience(&scene.refresh(&tokens).await), files);

    let code = scene.code(&[("resource", mail), ("resource", files)]).await;
    let tokens = scene.redeem(&code, &[("resource", files)]).await;
    assert_eq!(audience(&tokens), files);
    assert_eq!(
        audience(&scene.refresh(&tokens).await),
        json!([mail, files])
    );

    let own = |resource| {
        scene.post(
            "/token",
            &[("grant_type", "client_credentials"), ("resource", resource)],
        )
    };
    assert_eq!(audience(&own(mail).await), mail);
    own("https://unknown.example.test")
        .await
        .expect_error(400, "invalid_target");
}

#[tokio::test]
async fn a_malformed_token_request_is_told_what_is_wrong() {
    let scene = Scene::new(json!({ "grant_types": ["authorization_code"] })).await;
    let code = ("grant_type", "authorization_code");
    for (fields, error) in [
        (&[][..], "invalid_request"),
        (&[code], "invalid_request"),
        (&[code, ("code", "a"), ("code", "b")], "invalid_request"),
        (&[("grant_type", "password")], "unsupported_grant_type"),
        (
            &[("grant_type", "client_credentials")],
            "unauthorized_client",
        ),
    ] {
        scene.post("/token", fields).await.expect_error(400, error);
    }
    let as_json = scene
        .http
        .post("/token")
        .json(json!({ "grant_type": "client_credentials" }));
    as_json.await.expect_error(400, "invalid_request");
    scene.http.get("/token").await.expect(405);
}
