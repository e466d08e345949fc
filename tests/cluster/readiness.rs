//! A node that has been away accepts nothing until it knows what it missed.

use super::furnish;
use crate::harness::Cluster;

#[tokio::test]
async fn a_returning_node_refuses_credentials_until_a_peer_answers_or_the_wait_is_over() {
    let cluster = Cluster::builder(2)
        .toml("[gossip]\nstartup_wait_secs = 3600")
        .start()
        .await;
    let (admin, client) = furnish(&cluster).await;
    cluster[1].kill();
    admin
        .delete(&format!("/api/admin/clients/{}", client.id))
        .await
        .expect(204);
    cluster[0].kill();

    cluster[1].launch().await;
    let away = admin.at(&cluster[1]);
    for request in [
        away.client_credentials(&client),
        away.get("/api/admin/clients"),
        away.get("/health/ready"),
    ] {
        assert!(request.await.expect(503).header("retry-after").is_some());
    }
    cluster.start().await;
    away.client_credentials(&client)
        .await
        .expect_error(401, "invalid_client");

    cluster[0].kill();
    cluster[1].set("gossip", "startup_wait_secs", 1);
    cluster[1].restart().await;
    assert!(
        away.get("/health/ready")
            .await
            .expect(200)
            .text()
            .contains("stale")
    );
    away.get("/api/admin/clients").await.expect(200);
}

#[tokio::test]
async fn a_node_that_has_met_no_peer_serves_sign_in_and_the_admin_api_meanwhile() {
    let cluster = Cluster::builder(2)
        .toml("[gossip]\nstartup_wait_secs = 3600")
        .build();
    cluster[0].launch().await;
    let admin = cluster[0].admin().await;
    let client = admin.create_client(serde_json::json!({})).await;
    admin.get("/health/ready").await.expect(503);
    admin.client_credentials(&client).await.expect(503);
}
