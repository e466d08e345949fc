//! The built-in `admin`: its first password, and staying one user as nodes meet.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::harness::*;

async fn opens(node: &Node, password: &str) -> bool {
    node.http().sign_in("admin", password).await.status == 200
}

fn password_in_file(node: &Node) -> String {
    let path = node.dir().join("data/kith.admin-password");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    std::fs::read_to_string(path).unwrap().trim().to_owned()
}

/// Runs a node once with no peers, so that it makes its first password.
async fn install(node: &Node, password: &str) {
    node.set_env("KITH_ADMIN_PASSWORD", password);
    node.launch().await;
    node.stop().await;
}

#[tokio::test]
async fn a_random_first_password_goes_to_a_private_file_and_can_be_recovered() {
    let node = Node::builder().env("KITH_ADMIN_PASSWORD", "").start().await;
    let first = password_in_file(&node);
    assert!(!node.logs().contains(&first));
    let admin = node.http();
    admin.sign_in("admin", &first).await.expect(200);
    let other_session = admin.fork();

    node.stop().await;
    node.set_env("KITH_ADMIN_PASSWORD", PASSWORD);
    node.start().await;
    assert!(!opens(&node, PASSWORD).await, "it is only a first password");
    other_session.get("/api/auth/profile").await.expect(200);

    node.stop().await;
    node.set_env("KITH_ADMIN_PASSWORD", "");
    node.kith(&["recover-admin"]).await.success();
    node.start().await;
    assert!(opens(&node, &password_in_file(&node)).await);
    assert!(!opens(&node, &first).await);
    other_session.get("/api/auth/profile").await.expect(401);
}

#[tokio::test]
async fn the_oldest_first_password_wins_until_one_is_changed_and_a_fresh_node_never_displaces_it() {
    let cluster = Cluster::builder(3)
        .toml("gossip.startup_wait_secs = 1")
        .build();
    let [latecomer, older, newer] = [&cluster[2], &cluster[0], &cluster[1]];
    install(latecomer, "the very oldest password").await;
    install(older, "the older password").await;
    install(newer, "the newer password").await;

    older.spawn();
    newer.start().await;
    older.ready().await;
    cluster.converged().await;
    let admin = newer.http();
    admin
        .sign_in("admin", "the older password")
        .await
        .expect(200);
    admin.create_client(json!({})).await;

    cluster.start().await;
    for node in cluster.iter() {
        assert!(opens(node, "the older password").await, "{}", node.id());
        admin.at(node).get("/api/auth/profile").await.expect(200);
    }
    assert!(!opens(latecomer, "the very oldest password").await);

    let earlier_session = admin.fork();
    admin
        .put("/api/admin/users/admin")
        .json(json!({ "password": PASSWORD }))
        .await
        .expect(200);
    latecomer.wipe();
    cluster.start().await;
    for node in cluster.iter() {
        eventually("the earlier session has ended", async || {
            earlier_session
                .at(node)
                .get("/api/auth/profile")
                .await
                .status
                == 401
        })
        .await;
        assert!(opens(node, PASSWORD).await, "{}", node.id());
    }
}

#[tokio::test]
async fn a_local_name_does_not_mind_case_and_a_recreated_user_is_someone_else() {
    let node = Node::shared().await;
    let (admin, name) = (node.admin().await, unique("zoë"));
    let sub = async |http: &Http| http.get("/api/auth/profile").await.expect(200).field("sub");
    admin.create_user(&name, &[]).await;
    let before = node.sign_in(&name.to_uppercase()).await;
    let first_sub = sub(&before).await;
    let twin = json!({ "username": name.to_uppercase(), "password": PASSWORD });
    admin.post("/api/admin/users").json(twin).await.expect(409);

    assert!(
        admin
            .delete(&format!("/api/admin/users/{name}"))
            .await
            .status
            < 300
    );
    admin.create_user(&name, &[]).await;
    assert_ne!(sub(&node.sign_in(&name).await).await, first_sub);
    before.get("/api/auth/profile").await.expect(401);
}
