//! Clients that register themselves.

use serde_json::{Value, json};

use super::forms::submit;
use super::jwt::merged;
use super::scene::{Scene, code_in};
use crate::harness::{Client, Http, Node, REDIRECT_URI, Request};

const TOKEN: &str = "an-initial-access-token-for-the-tests";

fn register(http: &Http, fields: &Value) -> Request {
    http.post("/register")
        .json(merged(json!({ "redirect_uris": [REDIRECT_URI] }), fields))
}

#[tokio::test]
async fn the_initial_token_registers_a_client_that_grants_itself_nothing() {
    let builder = Node::builder().toml("[registration]\nmode = 'token'");
    let node = builder.env("KITH_REGISTRATION_TOKEN", TOKEN).start().await;
    let mut scene = Scene::at(&node, json!({})).await;
    let metadata = scene.http.get("/.well-known/openid-configuration").await;
    assert_eq!(
        metadata.field("registration_endpoint"),
        node.url("/register")
    );
    register(&scene.http, &json!({}))
        .await
        .expect_error(401, "invalid_token");
    register(&scene.http, &json!({}))
        .bearer("wrong")
        .await
        .expect_error(401, "invalid_token");

    let ambitious = json!({
        "client_id": "chosen", "client_name": "Notes", "scope": "openid email groups admin",
        "grant_types": ["authorization_code", "client_credentials"], "unknown": true,
        "skip_consent": true, "roles": ["admin"], "audience": node.url("/api/admin"),
        "forward_auth_urls": ["https://wiki.example.test"],
    });
    let registered = register(&scene.http, &ambitious)
        .bearer(TOKEN)
        .await
        .expect(201);
    assert_eq!(registered.field("scope"), "openid email");
    assert_eq!(
        registered.field("token_endpoint_auth_method"),
        "client_secret_basic"
    );
    assert_eq!(registered.json()["client_secret_expires_at"], 0);
    assert_ne!(registered.field("client_id"), "chosen");
    let trail = scene.admin.get("/api/admin/audit").await.json();
    assert_eq!(trail[0]["action"], "client.register");

    let anothers = scene.tokens("openid").await.field("access_token");
    scene.client = Client {
        id: registered.field("client_id"),
        secret: registered.field("client_secret"),
        redirect_uri: REDIRECT_URI.into(),
    };
    let page = scene.authorize(&[]).await.expect(200);
    assert!(page.text().contains("registered itself"));
    let code = code_in(&submit(&scene.browser, &page, &[("decision", "allow")]).await);
    let own = scene.redeem(&code, &[]).await.field("access_token");
    assert!(scene.http.is_active(&scene.client, &own).await);
    assert!(!scene.http.is_active(&scene.client, &anothers).await);
    let machine = scene
        .http
        .client_credentials(&scene.client)
        .await
        .field("access_token");
    scene
        .http
        .get("/api/admin/clients")
        .bearer(&machine)
        .await
        .expect(401);
}

#[tokio::test]
async fn open_registration_has_limits() {
    let node = Node::builder()
        .toml("[registration]\nmode = 'open'\nmax_clients = 2")
        .start()
        .await;
    let http = node.http();
    for uris in [
        json!([]),
        json!(["http://app.example.test/cb"]),
        json!(["https://app.example.test/#a"]),
        json!(["javascript:a"]),
    ] {
        register(&http, &json!({ "redirect_uris": uris }))
            .await
            .expect_error(400, "invalid_redirect_uri");
    }
    let own_port = format!("https://127.0.0.1:{}/", node.port());
    for fields in [
        json!({ "grant_types": ["client_credentials"] }),
        json!({ "grant_types": ["implicit"] }),
        json!({ "response_types": ["id_token"] }),
        json!({ "id_token_signed_response_alg": "none" }),
        json!({ "id_token_signed_response_alg": "ML-DSA-44" }),
        json!({ "userinfo_signed_response_alg": "RS256" }),
        json!({ "token_endpoint_auth_method": "private_key_jwt" }),
        json!({ "policy_uri": "javascript:a" }),
        json!({ "jwks_uri": own_port }),
        json!({ "sector_identifier_uri": own_port }),
        json!({ "backchannel_logout_uri": own_port.replace("127.0.0.1", "localhost") }),
        json!({ "padding": "x".repeat(20_000) }),
    ] {
        register(&http, &fields)
            .await
            .expect_error(400, "invalid_client_metadata");
    }
    let native = json!({ "token_endpoint_auth_method": "none", "redirect_uris": ["http://127.0.0.1/cb", "com.example.app:/cb"] });
    for _ in 0..2 {
        assert!(
            register(&http, &native)
                .await
                .expect(201)
                .json()
                .get("client_secret")
                .is_none()
        );
    }
    for _ in 18..30 {
        register(&http, &native)
            .await
            .expect_error(403, "access_denied");
    }
    register(&http, &native).await.expect(429);
}
