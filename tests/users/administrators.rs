//! A cluster is not left without an administrator by mistake.

use serde_json::json;

use super::{change, route};
use crate::harness::*;

#[tokio::test]
async fn the_last_administrator_is_not_demoted_disabled_or_deleted_unless_that_is_forced() {
    let node = Node::started().await;
    let admin = node.admin().await;
    // Neither of these can sign in, so neither counts.
    for user in [
        json!({ "username": "keyless", "groups": ["admins"] }),
        json!({ "username": "off", "groups": ["admins"], "password": PASSWORD, "disabled": true }),
    ] {
        admin.post("/api/admin/users").json(user).await.expect(201);
    }
    for fields in [json!({ "groups": ["staff"] }), json!({ "disabled": true })] {
        let refusal = change(&admin, "admin", fields).await.expect(409);
        assert!(refusal.text().contains("force=true"));
    }
    change(&admin, "admin", json!({ "groups": ["admins", "staff"] }))
        .await
        .expect(200);

    admin.create_user("ann", &["admins"]).await;
    change(&admin, "admin", json!({ "groups": [] }))
        .await
        .expect(200);
    let ann = node.sign_in("ann").await;
    ann.delete(&route("ann")).await.expect(409);
    change(&ann, "ann?force=true", json!({ "groups": [] }))
        .await
        .expect(200);
    ann.get("/api/admin/users").await.expect(403);
}

#[tokio::test]
async fn kithctl_renames_a_user_and_forces_the_last_administrator_out() {
    let node = Node::started().await;
    node.admin().await.create_user("ann", &[]).await;
    node.kithctl(&["users", "update", "ann", "--rename", "anna"])
        .await
        .success();
    node.sign_in("anna").await;
    node.kithctl(&["users", "update", "admin", "--disable", "--force"])
        .await
        .success();
    node.http().sign_in("admin", PASSWORD).await.expect(401);
}
