//! Local users, their sessions and their refresh families.

use serde_json::json;

use super::{column, list, member, shared};
use crate::harness::*;

const PROFILE: &str = "/api/auth/profile";

#[tokio::test]
async fn a_user_is_created_changed_and_deleted() {
    let (node, admin) = shared().await;
    let (name, user) = member(node, &admin, &["staff"]).await;
    let route = format!("/api/admin/users/{name}");
    let again = json!({ "username": name.to_uppercase(), "password": PASSWORD });
    admin.post("/api/admin/users").json(again).await.expect(409);

    let changed = admin
        .put(&route)
        .json(json!({ "name": "Ada", "email": null }))
        .await
        .expect(200);
    assert!(!changed.text().contains("argon2"));
    let changed = changed.json();
    assert_eq!(
        [&changed["name"], &changed["email"], &changed["groups"]],
        [&json!("Ada"), &json!(null), &json!(["staff"])]
    );
    user.get(PROFILE).await.expect(200);

    admin.delete(&route).await.expect(204);
    admin.get(&route).await.expect(404);
    user.get(PROFILE).await.expect(401);
    admin.delete("/api/admin/users/admin").await.expect(409);
}

#[tokio::test]
async fn a_new_password_and_disabling_each_end_sessions() {
    let (node, admin) = shared().await;
    let (name, user) = member(node, &admin, &[]).await;
    let route = format!("/api/admin/users/{name}");
    let password = "another long password";

    admin
        .put(&route)
        .json(json!({ "password": "" }))
        .await
        .expect(400);
    admin
        .put(&route)
        .json(json!({ "password": password }))
        .await
        .expect(200);
    user.get(PROFILE).await.expect(401);
    user.sign_in(&name, password).await.expect(200);

    admin
        .put(&route)
        .json(json!({ "disabled": true }))
        .await
        .expect(200);
    user.get(PROFILE).await.expect(401);
    user.sign_in(&name, password).await.expect(401);
}

#[tokio::test]
async fn one_session_is_ended_and_the_other_stays() {
    let (node, admin) = shared().await;
    let (name, first) = member(node, &admin, &[]).await;
    let route = format!("/api/admin/sessions?username={name}");
    let sessions = list(&admin, &route).await;
    assert_eq!(column(&sessions, "username"), [&name]);
    let second = node.sign_in(&name).await;

    let session = format!("/api/admin/sessions/{}", column(&sessions, "id")[0]);
    assert_eq!(admin.get(&session).await.expect(200).json(), sessions[0]);
    admin.delete(&session).await.expect(204);
    first.get(PROFILE).await.expect(401);
    second.get(PROFILE).await.expect(200);
    assert_eq!(list(&admin, &route).await.len(), 1);
    admin.delete(&session).await.expect(404);
}

#[tokio::test]
async fn a_revoked_family_cannot_refresh() {
    let (node, admin) = shared().await;
    let client = admin.create_client(json!({})).await;
    let (name, user) = member(node, &admin, &[]).await;
    let tokens = user.tokens(&client, "openid offline_access").await;
    let route = format!("/api/admin/refresh-families?username={name}");
    let families = list(&admin, &route).await;
    assert_eq!(column(&families, "client_id"), [&client.id]);

    admin
        .delete(&format!(
            "/api/admin/refresh-families/{}",
            column(&families, "id")[0]
        ))
        .await
        .expect(204);
    user.refresh(&client, &tokens.field("refresh_token"))
        .await
        .expect_error(400, "invalid_grant");
    assert!(!user.is_active(&client, &tokens.field("access_token")).await);
    assert!(list(&admin, &route).await.is_empty());
}

#[tokio::test]
async fn revoking_a_user_ends_everything_but_the_next_sign_in() {
    let (node, admin) = shared().await;
    let client = admin.create_client(json!({})).await;
    let (name, user) = member(node, &admin, &[]).await;
    let token = user
        .tokens(&client, "openid offline_access")
        .await
        .field("refresh_token");

    admin
        .post(&format!("/api/admin/users/{name}/revoke"))
        .await
        .expect(200);
    user.get(PROFILE).await.expect(401);
    user.refresh(&client, &token)
        .await
        .expect_error(400, "invalid_grant");
    for kind in ["sessions", "refresh-families"] {
        assert!(
            list(&admin, &format!("/api/admin/{kind}?username={name}"))
                .await
                .is_empty()
        );
    }
    node.sign_in(&name).await.get(PROFILE).await.expect(200);
    admin
        .post("/api/admin/users/nobody/revoke")
        .await
        .expect(404);
}
