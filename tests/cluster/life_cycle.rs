//! Wiped, copied and restored databases.

use serde_json::json;

use super::{furnish, has_client, kem_info, member, place_database};
use crate::harness::{Cluster, Node, converged, eventually};

#[tokio::test]
async fn a_wiped_node_rejoins_under_its_name_and_its_old_codes_are_void() {
    let cluster = Cluster::started(2, "forwarding").await;
    let (admin, client) = furnish(&cluster).await;
    let code = admin.at(&cluster[1]).code(&client, "openid").await;
    let before = kem_info(&cluster[1]).await;
    cluster[1].wipe();
    cluster.start().await;

    assert_ne!(kem_info(&cluster[1]).await, before);
    admin
        .redeem(&client, &code)
        .await
        .expect_error(400, "invalid_grant");
    let code = admin.at(&cluster[1]).code(&client, "openid").await;
    admin.redeem(&client, &code).await.expect(200);
}

#[tokio::test]
async fn a_node_on_a_copy_makes_its_own_keys_introduces_them_and_erases_the_copied_ones() {
    let cluster = Cluster::builder(3)
        .toml("[gossip]\nstartup_wait_secs = 0")
        .build();
    cluster[0].start().await;
    cluster[1].start().await;
    cluster.converged().await;
    let (admin, client) = furnish(&cluster).await;
    cluster[0].stop().await;
    let secrets = private_keys(&cluster[0]);
    place_database(&cluster[0].db_path(), &cluster[2]);
    cluster[2].set_env("KITH_JOIN_SECRET", "");

    cluster[2].start().await;
    converged(&cluster[1..]).await;
    assert_eq!(
        member(&admin, &cluster[1], "node2").await["status"],
        "active"
    );
    for file in std::fs::read_dir(cluster[2].db_path().parent().unwrap()).unwrap() {
        let bytes = std::fs::read(file.unwrap().path()).unwrap_or_default();
        assert!(
            !secrets
                .iter()
                .any(|secret| bytes.windows(secret.len()).any(|w| w == secret))
        );
    }

    cluster.start().await;
    let token = admin
        .at(&cluster[2])
        .tokens(&client, "openid")
        .await
        .field("access_token");
    assert!(admin.is_active(&client, &token).await);
}

/// A telling part of each private key.
fn private_keys(node: &Node) -> Vec<Vec<u8>> {
    let database = rusqlite::Connection::open(node.db_path()).unwrap();
    let sql = "SELECT substr(kem_key_der, 30, 32), substr(gossip_key_der, 36, 32), \
               substr(token_keys, -64, 32) FROM node_keys";
    database
        .query_row(sql, [], |row| (0..3).map(|n| row.get(n)).collect())
        .unwrap()
}

#[tokio::test]
async fn a_node_restored_from_an_old_file_keeps_later_deletions_and_spreads_its_new_writes() {
    let cluster = Cluster::started(2, "eventual").await;
    let (admin, client) = furnish(&cluster).await;
    let (restored, old) = (&cluster[1], cluster[1].dir().join("last-week.db"));
    let (leaver, doomed) = (
        cluster[0].admin().await,
        admin.create_client(json!({})).await,
    );
    restored.stop().await;
    std::fs::copy(restored.db_path(), &old).unwrap();
    restored.start().await;

    // Made on the node that will forget them, so its peer must send them back.
    let there = admin.at(restored);
    let made_later = there.create_client(json!({})).await;
    there
        .delete(&format!("/api/admin/clients/{}", doomed.id))
        .await
        .expect(204);
    leaver
        .fork()
        .at(restored)
        .post("/api/auth/logout")
        .json(json!({}))
        .await;
    cluster.converged().await;
    restored.stop().await;
    place_database(&old, restored);
    restored.start().await;

    assert!(!has_client(&admin, restored, &doomed).await);
    assert!(has_client(&admin, restored, &made_later).await);
    leaver
        .at(restored)
        .get("/api/auth/profile")
        .await
        .expect(401);
    there.client_credentials(&client).await.expect(200);
    let newest = there.create_client(json!({})).await;
    eventually("its write spreads", async || {
        has_client(&admin, &cluster[0], &newest).await
    })
    .await;
}
