//! The audit trail.

use serde_json::json;

use super::{column, list, member, shared};
use crate::harness::*;

#[tokio::test]
async fn every_node_tells_who_changed_what_and_where_without_secrets() {
    let cluster = Cluster::shared().await;
    let admin = cluster[0].admin().await;
    let client = admin
        .create_client(json!({ "client_id": unique("audited") + "-app" }))
        .await;
    let route = format!("/api/admin/clients/{}", client.id);
    let rotated = admin
        .at(&cluster[1])
        .post(&format!("{route}/secret"))
        .await
        .expect(200);
    let entries = wait_for("both entries have arrived", async || {
        let entries = list(
            &admin.at(&cluster[2]),
            &format!("/api/admin/audit?q={}", client.id),
        )
        .await;
        (entries.len() == 2).then_some(entries)
    })
    .await;

    assert_eq!(
        column(&entries, "action"),
        ["client.rotate_secret", "client.create"]
    );
    assert_eq!(column(&entries, "node_id"), ["node1", "node0"]);
    assert_eq!(column(&entries, "actor"), ["admin", "admin"]);
    assert_eq!(column(&entries, "address"), ["127.0.0.1", "127.0.0.1"]);
    let everything = admin.get("/api/admin/audit").await.expect(200).text();
    for secret in [&client.secret, &rotated.field("client_secret"), PASSWORD] {
        assert!(!everything.contains(secret));
    }
}

#[tokio::test]
async fn a_change_that_is_refused_is_not_recorded_as_made() {
    let (node, admin) = shared().await;
    let (_, helper) = member(node, &admin, &["helpdesk"]).await;
    let name = unique("trail") + "-user";
    helper.create_user(&name, &["staff"]).await;
    let route = format!("/api/admin/users/{name}");
    helper
        .put(&route)
        .json(json!({ "groups": ["admins"] }))
        .await
        .expect(403);
    helper
        .put(&route)
        .json(json!({ "email": "not mail" }))
        .await
        .expect(400);
    helper
        .put(&route)
        .json(json!({ "password": "a brand new password" }))
        .await
        .expect(200);

    let entries = list(&admin, &format!("/api/admin/audit?q={name}")).await;
    assert_eq!(column(&entries, "action"), ["user.update", "user.create"]);
    assert_eq!(entries[0]["detail"], "password");
}

#[tokio::test]
async fn a_restore_and_a_recovery_are_each_recorded_once() {
    let node = Node::started().await;
    node.kith(&["backup", "monday.db"]).await.success();
    node.stop().await;
    node.kith(&["restore", "monday.db"]).await.success();
    node.kith(&["check"]).await.success();
    node.kith(&["recover-admin"]).await.success();
    node.start().await;
    node.restart().await;
    let admin = node.admin().await;
    let restores = list(&admin, "/api/admin/audit?q=database.restore").await;
    assert_eq!(column(&restores, "actor"), ["kith restore"]);
    assert!(column(&restores, "detail")[0].contains("monday.db"));
    let recoveries = list(&admin, "/api/admin/audit?q=user.recover").await;
    assert_eq!(column(&recoveries, "target"), ["admin"]);
}
