//! Clients that register themselves.

use serde_json::{Value, json};

use super::forms::submit;
use super::jwt::merged;
use super::scene::{DEVICE_GRANT, Scene, assert_error_page, assert_sent_back, code_in};
use crate::harness::{Client, Http, Node, REDIRECT_URI, Reply, Request};

const TOKEN: &str = "an-initial-access-token-for-the-tests";

fn register(http: &Http, fields: &Value) -> Request {
    http.post("/register")
        .json(merged(json!({ "redirect_uris": [REDIRECT_URI] }), fields))
}

fn client_in(registered: &Reply) -> Client {
    Client {
        id: registered.field("client_id"),
        secret: registered.field("client_secret"),
        redirect_uri: REDIRECT_URI.into(),
    }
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
    scene.client = client_in(&registered);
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
        json!({ "post_logout_redirect_uris": ["http://app.example.test/"] }),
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

#[tokio::test]
async fn a_stranger_gets_no_open_redirect_no_foreign_sector_and_no_endless_writes() {
    let node = Node::builder()
        .toml("[registration]\nmode = 'open'")
        .start()
        .await;
    let mut scene = Scene::at(&node, json!({ "subject_type": "pairwise" })).await;
    let in_sector = scene.identity(&[]).await["sub"].clone();
    for (fields, shares_sector) in [
        (json!({}), true),
        (
            json!({ "redirect_uris": [REDIRECT_URI, "own://app.example.test/"] }),
            false,
        ),
        (
            json!({ "redirect_uris": [REDIRECT_URI, "httpx://app.example.test/"] }),
            false,
        ),
        (
            json!({ "grant_types": ["authorization_code", DEVICE_GRANT] }),
            false,
        ),
    ] {
        let usual =
            json!({ "subject_type": "pairwise", "post_logout_redirect_uris": [REDIRECT_URI] });
        scene.client = client_in(&register(&scene.http, &merged(usual, &fields)).await);
        for fault in [("response_type", "token"), ("prompt", "none")] {
            assert_error_page(&scene.authorize(&[fault]).await, "Continue to");
        }
        let page = scene.authorize(&[]).await;
        assert_sent_back(
            &submit(&scene.browser, &page, &[("decision", "deny")]).await,
            "access_denied",
        );
        code_in(&submit(&scene.browser, &page, &[("decision", "allow")]).await);
        assert_sent_back(
            &scene.authorize(&[("scope", "nonsense")]).await,
            "invalid_scope",
        );
        assert_eq!(
            scene.identity(&[]).await["sub"] == in_sector,
            shares_sector,
            "{fields}"
        );
    }
    let logout = [
        ("client_id", &*scene.client.id),
        ("post_logout_redirect_uri", REDIRECT_URI),
    ];
    let reply = scene.http.get("/logout").query(logout).await;
    assert!(reply.location().as_str().starts_with(&node.url("/")));

    // A proof is counted before it is read, so these cost the node no write.
    let with_proof = || scene.redeem("wrong", &[]).header("dpop", "wrong");
    let mut sent = 0;
    while with_proof().await.status != 429 {
        sent += 1;
        assert!(sent < 2000, "there is no limit");
    }
    scene.post("/device_authorization", &[]).await.expect(429);
}

#[tokio::test]
async fn a_client_is_granted_those_of_its_grant_types_that_are_offered() {
    let node = Node::builder()
        .toml("[registration]\nmode = 'open'")
        .start()
        .await;
    let wishes = json!({
        "grant_types": ["implicit", "authorization_code", "client_credentials", "refresh_token"],
        "response_types": ["code", "id_token token"],
    });
    let granted = register(&node.http(), &wishes).await.expect(201).json();
    assert_eq!(
        granted["grant_types"],
        json!(["authorization_code", "refresh_token"])
    );
    assert_eq!(granted["response_types"], json!(["code"]));
    register(
        &node.http(),
        &json!({ "grant_types": ["password", "refresh_token"] }),
    )
    .await
    .expect_error(400, "invalid_client_metadata");
}

#[tokio::test]
async fn trust_in_a_client_is_fixed_when_it_registers() {
    let builder = Node::builder().toml("[registration]\nmode = 'open'");
    let node = builder.env("KITH_REGISTRATION_TOKEN", TOKEN).start().await;
    let mut scene = Scene::at(&node, json!({})).await;
    let stranger = client_in(&register(&scene.http, &json!({})).await);
    node.set("registration", "mode", "token");
    assert!(node.reload().await);
    let invited = client_in(&register(&scene.http, &json!({})).bearer(TOKEN).await);
    for mode in ["token", "open", "off"] {
        node.set("registration", "mode", mode);
        assert!(node.reload().await);
        scene.client = stranger.clone();
        assert_error_page(&scene.authorize(&[("prompt", "none")]).await, "Continue to");
        scene.client = invited.clone();
        assert_sent_back(
            &scene.authorize(&[("prompt", "none")]).await,
            "consent_required",
        );
    }
}

#[tokio::test]
async fn a_sector_is_refused_to_a_client_whose_codes_could_go_elsewhere() {
    let node = Node::builder()
        .toml("[registration]\nmode = 'open'")
        .start()
        .await;
    let pairwise = json!({
        "subject_type": "pairwise",
        "sector_identifier_uri": format!("https://127.0.0.1:{}/", node.port()),
        "redirect_uris": ["https://app.example.test/cb"],
    });
    for (fields, is_the_cause) in [
        (
            json!({ "grant_types": ["authorization_code", DEVICE_GRANT] }),
            true,
        ),
        (json!({ "redirect_uris": ["http://127.0.0.1/cb"] }), true),
        (json!({ "redirect_uris": ["com.example.app:/cb"] }), true),
        // These get as far as the check of the URI's address.
        (json!({}), false),
        (
            json!({ "subject_type": "public", "grant_types": [DEVICE_GRANT] }),
            false,
        ),
    ] {
        let refused = register(&node.http(), &merged(pairwise.clone(), &fields))
            .await
            .expect(400);
        assert_eq!(refused.field("error"), "invalid_client_metadata");
        assert_eq!(
            refused.text().contains("device grant"),
            is_the_cause,
            "{refused:?}"
        );
    }
}
