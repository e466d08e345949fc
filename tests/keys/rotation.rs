//! Replacing and deleting keys.

use std::time::{Duration, Instant};

use futures_util::future::join_all;

use super::*;

#[tokio::test]
async fn a_routine_rotation_publishes_keys_without_using_them_even_across_a_restart() {
    let node = Node::started().await;
    let admin = node.admin().await;
    let client = admin.create_client(json!({})).await;
    let fetched_earlier = jwks(&node).await;

    rotate(&admin, false).await;
    let published = jwks(&node).await;
    assert_eq!(each(&published, "kid").len(), 4);
    assert!(verifies(&token(&node, &client).await, &fetched_earlier));

    let listed = admin.get("/api/admin/keys").await.expect(200).json();
    let pending = listed
        .as_array()
        .unwrap()
        .iter()
        .filter(|key| key["state"] == "pending");
    assert_eq!(pending.count(), 2, "{listed}");

    rotate(&admin, false).await;
    node.restart().await;
    assert_eq!(jwks(&node).await, published);
    let tokens = admin.tokens(&client, "openid").await;
    assert!(verifies(&tokens.field("id_token"), &fetched_earlier));
    assert!(verifies(&tokens.field("access_token"), &fetched_earlier));

    rotate(&admin, true).await;
    let new = token(&node, &client).await;
    assert!(!verifies(&new, &fetched_earlier) && verifies(&new, &published));
    assert!(
        admin
            .is_active(&client, &tokens.field("access_token"))
            .await
    );
}

#[tokio::test]
async fn a_key_is_published_before_its_first_token_and_until_its_last_has_expired() {
    let node = Node::builder()
        .toml("[server]\nid_token_signing_algorithm = 'ES256'")
        .toml("[tokens]\naccess_token_ttl = 2\nkey_publish_ahead_secs = 2")
        .start()
        .await;
    let admin = node.admin().await;
    let client = admin.create_client(json!({})).await;
    let id_token = admin.tokens(&client, "openid").await.field("id_token");

    let asked = Instant::now();
    rotate(&admin, false).await;
    let fetched_at_rotation = jwks(&node).await;
    let new = token_under_new_key(&node, &client, &id_token).await;
    assert!(asked.elapsed() >= Duration::from_secs(2));
    assert!(verifies(&new, &fetched_at_rotation));

    eventually("the old key has left", async || {
        !publishes(&node, &kid(&id_token)).await
    })
    .await;
    assert!(asked.elapsed() >= Duration::from_secs(4));

    let logout = admin
        .get("/logout")
        .query([("id_token_hint", &id_token)])
        .await;
    assert!(logout.status < 400, "{logout:?}");
    admin.get("/api/auth/profile").await.expect(401);
}

#[tokio::test]
async fn keys_rotate_by_themselves_on_the_schedule() {
    let node = Node::builder()
        .toml("[server]\nid_token_signing_algorithm = 'ES256'")
        .toml("[tokens]\nkey_rotation_secs = 2\nkey_publish_ahead_secs = 1")
        .start()
        .await;
    let client = node.admin().await.create_client(json!({})).await;
    let first = token(&node, &client).await;
    let second = token_under_new_key(&node, &client, &first).await;
    let published = jwks(&node).await;
    assert!(verifies(&first, &published) && verifies(&second, &published));
}

#[tokio::test]
async fn nodes_that_start_and_rotate_at_once_publish_every_key_that_signed() {
    let cluster = Cluster::builder(3)
        .toml("[server]\nid_token_signing_algorithm = 'ES256'")
        .start()
        .await;
    agreed_jwks(&cluster, 3).await;
    let admin = cluster[0].admin().await;
    let client = admin.create_client(json!({})).await;
    cluster.converged().await;

    let tokens = join_all(cluster.iter().map(async |node| {
        let before = token(node, &client).await;
        rotate(&admin.at(node), true).await;
        [before, token(node, &client).await]
    }));
    let tokens = tokens.await.concat();
    assert_eq!(
        tokens
            .iter()
            .map(|token| kid(token))
            .collect::<BTreeSet<_>>()
            .len(),
        6
    );
    eventually("one JWKS verifies every token", async || {
        let sets = join_all(cluster.iter().map(jwks)).await;
        sets.iter().all(|set| *set == sets[0])
            && tokens.iter().all(|token| verifies(token, &sets[0]))
    })
    .await;
}

#[tokio::test]
async fn rotation_and_deletion_on_one_node_reach_the_keys_of_another_even_if_it_is_down() {
    let cluster = Cluster::builder(2)
        .toml("[server]\nid_token_signing_algorithm = 'ES256'")
        .start()
        .await;
    let admin = cluster[0].admin().await;
    let client = admin.create_client(json!({})).await;
    cluster.converged().await;
    let first = token(&cluster[1], &client).await;
    assert!(admin.is_active(&client, &first).await);

    rotate(&admin, true).await;
    let second = token_under_new_key(&cluster[1], &client, &first).await;
    assert!(admin.is_active(&client, &second).await);

    cluster[1].kill();
    let route = format!("/api/admin/keys/{}", kid(&second));
    delete(&admin, &route).await;
    admin.delete(&route).await.expect(404);
    assert!(!publishes(&cluster[0], &kid(&second)).await);
    assert!(!admin.is_active(&client, &second).await);

    cluster[1].start().await;
    let third = token(&cluster[1], &client).await;
    for node in cluster.iter() {
        let active = join_all(
            [&first, &second, &third]
                .map(async |token| node.http().is_active(&client, token).await),
        );
        assert_eq!(active.await, [true, false, true]);
    }
}
