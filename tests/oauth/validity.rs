//! A credential is judged by its user and its client as they are now, wherever it is presented.

use serde_json::json;

use super::exchange::{exchange, scene_and_service};
use super::jwt;
use super::scene::Scene;
use crate::harness::{Node, eventually};

const BACKEND: [(&str, &str); 1] = [("audience", "backend")];

#[tokio::test]
async fn a_clients_rules_hold_wherever_its_tokens_and_their_children_are_presented() {
    for rule in [
        json!({ "allowed_groups": ["operators"] }),
        json!({ "require_second_factor": true }),
    ] {
        let (scene, service) = scene_and_service().await;
        let tokens = scene.tokens("openid read").await;
        let token = tokens.field("access_token");
        let child = exchange(&scene, &service, &token, &BACKEND)
            .await
            .field("access_token");
        scene.edit_client(rule.clone()).await;
        for token in [&token, &child] {
            exchange(&scene, &service, token, &BACKEND)
                .await
                .expect_error(400, "invalid_request");
            assert!(!scene.http.is_active(&service, token).await, "{rule}");
        }
        scene.userinfo(&tokens).await.expect(401);
        scene.refresh(&tokens).await.expect(400);
        assert!(
            !scene
                .http
                .is_active(&scene.client, &tokens.field("refresh_token"))
                .await
        );

        // A token that is refused for now can still be revoked for good.
        scene
            .post("/revoke", &[("token", &token)])
            .await
            .expect(200);
        scene
            .edit_client(json!({ "allowed_groups": [], "require_second_factor": false }))
            .await;
        scene.userinfo(&tokens).await.expect(401);
        scene.refresh(&tokens).await.expect(200);
    }
}

#[tokio::test]
async fn a_scope_or_grant_that_the_client_has_lost_is_lost_to_its_tokens() {
    let (scene, service) = scene_and_service().await;
    let tokens = scene.tokens("openid read write").await;
    let (token, refresh) = (tokens.field("access_token"), tokens.field("refresh_token"));
    let child = exchange(&scene, &service, &token, &BACKEND)
        .await
        .field("access_token");
    scene.edit_client(json!({ "scopes": ["read"] })).await;
    for token in [&token, &child, &refresh] {
        let answer = scene.post("/introspect", &[("token", token)]).await;
        assert_eq!(answer.field("scope"), "read");
    }
    assert_eq!(
        exchange(&scene, &service, &token, &BACKEND)
            .await
            .field("scope"),
        "read"
    );
    scene.userinfo(&tokens).await.expect(403);
    scene
        .edit_client(json!({ "grant_types": ["authorization_code"] }))
        .await;
    assert!(!scene.http.is_active(&scene.client, &refresh).await);
}

#[tokio::test]
async fn without_offline_access_an_offline_grant_ends_with_its_session() {
    let scene = Scene::new(json!({})).await;
    let idle = scene.tokens("openid offline_access").await;
    let busy = scene.tokens("openid offline_access").await;
    scene.edit_client(json!({ "scopes": ["openid"] })).await;
    let busy = scene.refresh(&busy).await.expect(200);
    scene
        .browser
        .get("/logout")
        .query([("id_token_hint", busy.field("id_token"))])
        .await;
    for tokens in [&idle, &busy] {
        scene
            .refresh(tokens)
            .await
            .expect_error(400, "invalid_grant");
        assert!(
            !scene
                .http
                .is_active(&scene.client, &tokens.field("refresh_token"))
                .await
        );
    }
    scene.userinfo(&busy).await.expect(401);
}

#[tokio::test]
async fn without_offline_access_an_offline_grant_expires_with_its_session() {
    let node = Node::started().await;
    let mut scene = Scene::at(&node, json!({})).await;
    node.set("tokens", "session_ttl", 4);
    node.restart().await;
    scene.browser = node.sign_in(&scene.username).await;
    let tokens = scene.tokens("openid offline_access").await;
    eventually("the session expires", async || !scene.is_signed_in().await).await;
    let tokens = scene.refresh(&tokens).await.expect(200);
    scene.edit_client(json!({ "scopes": ["openid"] })).await;
    scene
        .refresh(&tokens)
        .await
        .expect_error(400, "invalid_grant");
}

#[tokio::test]
async fn equivalent_urls_are_one_resource_and_the_token_has_the_registered_spelling() {
    let (resource, files) = ("https://mcp.example.test", "https://files.example.test");
    let (scene, service) = scene_and_service().await;
    scene.edit_client(json!({ "resources": [resource] })).await;
    let code = scene
        .code(&[("resource", "https://mcp.example.test/")])
        .await;
    let tokens = scene
        .redeem(&code, &[("resource", "HTTPS://MCP.example.test:443")])
        .await;
    let token = tokens.field("access_token");
    assert_eq!(jwt::claims(&token)["aud"], resource);
    let own = |uri| {
        scene.post(
            "/token",
            &[("grant_type", "client_credentials"), ("resource", uri)],
        )
    };
    own("https://mcp.example.test/").await.expect(200);
    own("https://mcp.example.test/a")
        .await
        .expect_error(400, "invalid_target");

    let served = json!({ "token_exchange_subject_audiences": ["https://mcp.example.test/"] });
    let route = format!("/api/admin/clients/{}", service.id);
    scene.admin.put(&route).json(served).await.expect(200);
    let child = exchange(
        &scene,
        &service,
        &token,
        &[("resource", &format!("{files}/"))],
    )
    .await;
    assert_eq!(jwt::claims(&child.field("access_token"))["aud"], files);

    scene
        .edit_client(json!({ "resources": ["https://mcp.example.test/"] }))
        .await;
    scene.refresh(&tokens).await.expect(200);
    let respelt = scene.client.redirect_uri.replace("app.", "APP.");
    scene
        .authorize(&[("redirect_uri", &respelt)])
        .await
        .expect(400);
}
