//! Token exchange.

use serde_json::json;

use super::jwt;
use super::scene::Scene;
use crate::harness::{Client, Request};

const GRANT: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";

/// A user's tokens from the scene's client are meant for the service, which may call the backend.
pub async fn scene_and_service() -> (Scene<'static>, Client) {
    let scene = Scene::new(json!({ "scopes": ["openid", "read", "write"] })).await;
    let fields = json!({
        "grant_types": [GRANT, "client_credentials"],
        "scopes": ["read", "write", "admin"],
        "token_exchange_audiences": ["backend", "https://files.example.test"],
    });
    let service = scene.admin.create_client(fields).await;
    scene.edit_client(json!({ "audience": service.id })).await;
    (scene, service)
}

pub fn exchange(scene: &Scene<'_>, client: &Client, token: &str, more: &[(&str, &str)]) -> Request {
    let fields = [
        ("grant_type", GRANT),
        ("subject_token", token),
        ("subject_token_type", ACCESS_TOKEN),
    ];
    scene
        .http
        .post_as(client, "/token", &[&fields, more].concat())
}

#[tokio::test]
async fn the_new_token_names_the_actor_and_ends_with_the_old_one() {
    let (scene, service) = scene_and_service().await;
    let old = scene
        .tokens("openid read write")
        .await
        .field("access_token");
    let reply = exchange(
        &scene,
        &service,
        &old,
        &[("audience", "backend"), ("scope", "read")],
    )
    .await
    .expect(200);
    assert_eq!(reply.field("issued_token_type"), ACCESS_TOKEN);
    assert!(reply.json().get("refresh_token").is_none());
    let new = reply.field("access_token");
    let claims = jwt::verified(&scene.http, &new, "backend").await;
    assert_eq!(
        (&claims["sub"], &claims["exp"]),
        (&jwt::claims(&old)["sub"], &jwt::claims(&old)["exp"])
    );
    assert_eq!(
        (&claims["scope"], &claims["act"]),
        (&json!("read"), &json!({ "sub": service.id }))
    );

    let actor = scene
        .http
        .client_credentials(&service)
        .await
        .field("access_token");
    let more = [
        ("resource", "https://files.example.test"),
        ("actor_token", &actor),
        ("actor_token_type", ACCESS_TOKEN),
    ];
    let second = exchange(&scene, &service, &new, &more)
        .await
        .expect(200)
        .field("access_token");
    assert_eq!(
        jwt::claims(&second)["act"],
        json!({ "sub": service.id, "act": { "sub": service.id } })
    );

    assert!(scene.http.is_active(&service, &second).await);
    scene.post("/revoke", &[("token", &old)]).await.expect(200);
    assert!(
        !scene.http.is_active(&service, &new).await
            && !scene.http.is_active(&service, &second).await
    );
    exchange(&scene, &service, &old, &[("audience", "backend")])
        .await
        .expect_error(400, "invalid_request");
}

#[tokio::test]
async fn an_exchange_gains_no_audience_scope_or_user_that_was_not_allowed() {
    let (scene, service) = scene_and_service().await;
    let tokens = scene.tokens("openid read").await;
    let (token, backend) = (tokens.field("access_token"), ("audience", "backend"));
    for (more, error) in [
        (&[][..], "invalid_target"),
        (&[backend, ("audience", "payroll")], "invalid_target"),
        (&[backend, ("scope", "write")], "invalid_scope"),
        (
            &[
                backend,
                (
                    "requested_token_type",
                    "urn:ietf:params:oauth:token-type:refresh_token",
                ),
            ],
            "invalid_request",
        ),
        (&[backend, ("actor_token", &token)], "invalid_request"),
        (
            &[
                backend,
                ("actor_token", &token),
                ("actor_token_type", ACCESS_TOKEN),
            ],
            "invalid_request",
        ),
    ] {
        exchange(&scene, &service, &token, more)
            .await
            .expect_error(400, error);
    }
    exchange(&scene, &scene.client, &token, &[backend])
        .await
        .expect_error(400, "unauthorized_client");
    let meant_for_another = scene
        .browser
        .tokens(&scene.other_client().await, "openid")
        .await;
    for wrong in [
        meant_for_another.field("access_token"),
        tokens.field("id_token"),
    ] {
        exchange(&scene, &service, &wrong, &[backend])
            .await
            .expect_error(400, "invalid_request");
    }
    let route = format!("/api/admin/clients/{}", service.id);
    scene.edit_client(json!({ "audience": "api" })).await;
    let for_api = scene.tokens("read").await.field("access_token");
    for (fields, status) in [
        (json!({ "audience": "api" }), 400),
        (json!({ "token_exchange_subject_audiences": ["api"] }), 200),
    ] {
        scene.admin.put(&route).json(fields).await.expect(200);
        exchange(&scene, &service, &for_api, &[backend])
            .await
            .expect(status);
    }
    scene
        .admin
        .put(&route)
        .json(json!({ "allowed_groups": ["operators"] }))
        .await
        .expect(200);
    exchange(&scene, &service, &token, &[backend])
        .await
        .expect_error(400, "invalid_request");
}
