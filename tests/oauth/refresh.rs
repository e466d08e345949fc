//! Refresh tokens on one node.

use serde_json::json;

use super::jwt;
use super::scene::Scene;

#[tokio::test]
async fn a_refresh_rotates_the_token_and_keeps_the_identity() {
    let scene = Scene::new(json!({})).await;
    let code = scene
        .code(&[("scope", "openid email"), ("nonce", "once")])
        .await;
    let first = scene.redeem(&code, &[]).await;
    scene
        .edit_user(json!({ "email": "new@example.test" }))
        .await;
    let second = scene.refresh(&first).await.expect(200);
    assert_ne!(second.field("refresh_token"), first.field("refresh_token"));
    assert!((1..=36_000).contains(&second.json()["refresh_expires_in"].as_u64().unwrap()));

    let [old, new] = [&first, &second].map(|tokens| jwt::claims(&tokens.field("id_token")));
    for name in ["iss", "sub", "aud", "auth_time", "sid"] {
        assert_eq!(new[name], old[name]);
    }
    assert_eq!(
        (new.get("nonce"), &new["email"]),
        (None, &json!("new@example.test"))
    );
}

#[tokio::test]
async fn a_token_from_two_rotations_ago_revokes_its_family() {
    let scene = Scene::new(json!({})).await;
    let (first, unrelated) = (scene.tokens("openid").await, scene.tokens("openid").await);
    let second = scene.refresh(&first).await.expect(200);
    let third = scene.refresh(&second).await.expect(200);
    scene
        .refresh(&first)
        .await
        .expect_error(400, "invalid_grant");
    scene
        .refresh(&third)
        .await
        .expect_error(400, "invalid_grant");
    scene.userinfo(&third).await.expect(401);
    scene.refresh(&unrelated).await.expect(200);
}

#[tokio::test]
async fn only_offline_access_outlives_the_session() {
    let scene = Scene::new(json!({})).await;
    let (online, offline) = (
        scene.tokens("openid").await,
        scene.tokens("openid offline_access").await,
    );
    assert_eq!(offline.json()["refresh_expires_in"], 2_592_000);
    scene.browser.post("/api/auth/logout").json(json!({})).await;
    scene
        .refresh(&online)
        .await
        .expect_error(400, "invalid_grant");
    scene.userinfo(&online).await.expect(401);
    let offline = scene.refresh(&offline).await.expect(200);
    scene.userinfo(&offline).await.expect(200);

    scene.edit_user(json!({ "disabled": true })).await;
    scene
        .refresh(&offline)
        .await
        .expect_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_refresh_can_narrow_the_scope_but_never_widen_it() {
    let scene = Scene::new(json!({})).await;
    let token = scene
        .tokens("openid email nonsense")
        .await
        .field("refresh_token");
    let with = |scope| {
        let fields = [
            ("grant_type", "refresh_token"),
            ("refresh_token", &*token),
            ("scope", scope),
        ];
        scene.post("/token", &fields)
    };
    with("openid groups")
        .await
        .expect_error(400, "invalid_scope");
    with("nonsense").await.expect_error(400, "invalid_scope");
    let narrow = with("email nonsense").await.expect(200);
    assert_eq!(narrow.field("scope"), "email");
    let whole = scene.refresh(&narrow).await;
    assert_eq!(whole.field("scope"), "openid email");

    scene.edit_client(json!({ "scopes": ["openid"] })).await;
    assert_eq!(scene.refresh(&whole).await.field("scope"), "openid");
}

#[tokio::test]
async fn no_other_client_can_use_a_token_not_even_one_with_the_same_id() {
    let scene = Scene::new(json!({})).await;
    let tokens = scene.tokens("openid offline_access").await;
    let token = tokens.field("refresh_token");
    let other = scene.other_client().await;
    scene
        .http
        .refresh(&other, &token)
        .await
        .expect_error(400, "invalid_grant");
    assert!(scene.http.is_active(&scene.client, &token).await);

    scene
        .admin
        .delete(&format!("/api/admin/clients/{}", scene.client.id))
        .await;
    let reborn = scene
        .admin
        .create_client(json!({ "client_id": scene.client.id }))
        .await;
    scene
        .http
        .refresh(&reborn, &token)
        .await
        .expect_error(400, "invalid_grant");
    scene.userinfo(&tokens).await.expect(401);
}
