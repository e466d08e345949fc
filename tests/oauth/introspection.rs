//! Introspection and revocation.

use serde_json::json;

use super::jwt;
use super::scene::Scene;

#[tokio::test]
async fn a_resource_server_is_told_what_a_live_token_says_and_nothing_of_a_dead_one() {
    let scene = Scene::new(json!({})).await;
    let (tokens, server) = (
        scene.tokens("openid email").await,
        scene.other_client().await,
    );
    let ask = |token: &str| {
        scene.http.post_as(
            &server,
            "/introspect",
            &[("token", token), ("token_type_hint", "refresh_token")],
        )
    };
    let token = tokens.field("access_token");
    let answer = ask(&token).await.expect(200).json();
    assert_eq!(
        (&answer["active"], &answer["username"]),
        (&json!(true), &json!(scene.username))
    );
    for name in [
        "iss",
        "sub",
        "aud",
        "exp",
        "iat",
        "jti",
        "scope",
        "client_id",
    ] {
        assert_eq!(answer[name], jwt::claims(&token)[name]);
    }
    scene
        .post("/revoke", &[("token", &token)])
        .await
        .expect(200);
    for dead in [
        &token,
        "nonsense",
        "a.b.c",
        &tokens.field("id_token"),
        &tokens.field("refresh_token"),
    ] {
        assert_eq!(
            ask(dead).await.expect(200).json(),
            json!({ "active": false })
        );
    }
    scene.refresh(&tokens).await.expect(200);
}

#[tokio::test]
async fn introspection_needs_a_credential() {
    let scene = Scene::new(json!({ "token_endpoint_auth_method": "none" })).await;
    let token = scene.tokens("openid").await.field("access_token");
    scene
        .post("/introspect", &[("token", &token)])
        .await
        .expect_error(401, "invalid_client");
    scene
        .http
        .post("/introspect")
        .form([("token", &token)])
        .await
        .expect_error(401, "invalid_client");
}

#[tokio::test]
async fn a_replaced_refresh_token_is_inactive_and_asking_revokes_nothing() {
    let scene = Scene::new(json!({})).await;
    let first = scene.tokens("openid").await;
    let third = scene.refresh(&scene.refresh(&first).await).await;
    assert!(
        !scene
            .http
            .is_active(&scene.client, &first.field("refresh_token"))
            .await
    );
    assert!(
        scene
            .http
            .is_active(&scene.client, &third.field("refresh_token"))
            .await
    );
}

#[tokio::test]
async fn only_its_own_client_revokes_a_refresh_token_and_the_grant_goes_with_it() {
    let scene = Scene::new(json!({ "token_endpoint_auth_method": "none" })).await;
    let (tokens, other) = (scene.tokens("openid").await, scene.other_client().await);
    for name in ["access_token", "refresh_token"] {
        let stolen = scene
            .http
            .post_as(&other, "/revoke", &[("token", &tokens.field(name))]);
        stolen.await.expect_error(400, "invalid_grant");
    }
    scene.userinfo(&tokens).await.expect(200);

    for token in [
        &tokens.field("refresh_token"),
        &tokens.field("refresh_token"),
        "nonsense",
    ] {
        scene
            .post(
                "/revoke",
                &[("token", token), ("token_type_hint", "access_token")],
            )
            .await
            .expect(200);
    }
    scene
        .post("/revoke", &[])
        .await
        .expect_error(400, "invalid_request");
    scene.userinfo(&tokens).await.expect(401);
    scene
        .refresh(&tokens)
        .await
        .expect_error(400, "invalid_grant");
    assert!(scene.is_signed_in().await);
}
