//! Deltas, pushes, pages and idle rounds.

use futures_util::future::join_all;
use serde_json::json;

use super::{
    furnish, gossip_count, has_client,
    wiring::{Links, Tap},
};
use crate::harness::{Cluster, Shape, eventually};

#[tokio::test]
async fn a_write_is_on_every_peer_that_is_up_before_it_is_answered() {
    let cluster = Cluster::builder(3)
        .toml("[gossip]\ninterval_secs = 3600")
        .start()
        .await;
    let admin = cluster[0].admin().await;
    let create = async || {
        let reply = admin
            .post("/api/admin/clients")
            .json(json!({ "client_name": "Wiki" }))
            .await
            .expect(201);
        (
            reply.field("client_id"),
            reply.header("x-kith-replicas").unwrap().to_owned(),
        )
    };
    let id = crate::harness::wait_for("a write reaches all three", async || {
        let (id, replicas) = create().await;
        (replicas == "3").then_some(id)
    })
    .await;
    cluster[0].kill();
    cluster[1].kill();
    let route = format!("/api/admin/clients/{id}");
    admin.at(&cluster[2]).get(&route).await.expect(200);
    let deleted = admin.at(&cluster[2]).delete(&route).await.expect(204);
    assert_eq!(deleted.header("x-kith-replicas"), Some("1"));
}

#[tokio::test]
async fn changes_are_relayed_along_a_line_and_through_a_hub_without_waiting_for_a_round() {
    for shape in [Shape::Line, Shape::Hub] {
        let builder = Cluster::builder(3).shape(shape);
        let cluster = builder.toml("[gossip]\ninterval_secs = 3600").start().await;
        let admin = cluster[2].admin().await;
        let client = admin.create_client(json!({})).await;
        for node in cluster.iter() {
            eventually("it has arrived", async || {
                node.stats().await["counts"]["clients"] == 1
            })
            .await;
            assert!(has_client(&admin, node, &client).await);
        }
    }
}

#[tokio::test]
async fn a_large_state_goes_in_bounded_pages_and_a_change_or_a_restart_sends_little() {
    let cluster = Cluster::builder(2)
        .toml("[gossip]\nstartup_wait_secs = 0")
        .build();
    let (tap, back) = (Tap::to(&cluster[0]).await, Tap::to(&cluster[1]).await);
    cluster.route(|_, to| [&tap, &back][to].url());
    cluster[0].start().await;
    let admin = cluster[0].admin().await;
    let uris: Vec<_> = (0..20)
        .map(|n| format!("https://example.test/{n}/{}", "x".repeat(900)))
        .collect();
    for _ in 0..6 {
        join_all((0..10).map(|_| admin.create_client(json!({ "redirect_uris": uris })))).await;
    }
    cluster.start().await;
    let sizes = || -> Vec<usize> {
        let seen = [&tap, &back]
            .map(|tap| tap.seen("/api/gossip/sync"))
            .concat();
        seen.iter()
            .flat_map(|s| [s.body.len(), s.reply.len()])
            .collect()
    };
    assert_eq!(cluster[1].stats().await["counts"]["clients"], 60);
    assert!(
        sizes().iter().all(|bytes| *bytes < 320_000),
        "{:?}",
        sizes()
    );
    assert!(sizes().iter().filter(|bytes| **bytes > 200_000).count() >= 4);

    let skipped = gossip_count(&cluster[1], "rounds_skipped").await;
    let rests = async || gossip_count(&cluster[1], "rounds_skipped").await > skipped + 1;
    eventually("idle rounds are skipped", rests).await;
    let before: usize = sizes().iter().sum();
    admin.create_client(json!({})).await;
    cluster[1].restart().await;
    cluster.converged().await;
    assert!(sizes().iter().sum::<usize>() - before < 150_000);
    assert_eq!(gossip_count(&cluster[1], "drifts_found").await, 0);
}

#[tokio::test]
async fn a_partition_heals_to_one_state_and_the_last_survivor_signs_users_in() {
    let cluster = Cluster::builder(3).build();
    let links = Links::start(&cluster).await;
    let (admin, client) = furnish(&cluster).await;
    let doomed = admin.create_client(json!({})).await;
    let [route, doomed_route] = [&client, &doomed].map(|c| format!("/api/admin/clients/{}", c.id));

    links.isolate(2);
    let (near, far) = (admin.at(&cluster[0]), admin.at(&cluster[2]));
    let rotated = near
        .post(&format!("{route}/secret"))
        .json(json!({ "keep_previous_secs": 0 }));
    let secret = rotated.await.expect(200).field("client_secret");
    near.delete(&doomed_route).await.expect(204);
    for route in [&route, &doomed_route] {
        far.put(route)
            .json(json!({ "client_name": "renamed" }))
            .await
            .expect(200);
    }
    links.heal();

    for node in cluster.iter() {
        let http = admin.at(node);
        let has_both = async || {
            let token = http.post("/token").basic(&client.id, &secret);
            http.get(&route).await.json()["client_name"] == "renamed"
                && token
                    .form([("grant_type", "client_credentials")])
                    .await
                    .status
                    == 200
                && !has_client(&admin, node, &doomed).await
        };
        eventually(
            "the rename, the new secret and the deletion all hold",
            has_both,
        )
        .await;
    }
    let other = admin.create_client(json!({})).await;
    cluster.converged().await;
    cluster[0].kill();
    cluster[1].kill();
    cluster[2]
        .admin()
        .await
        .tokens(&other, "openid")
        .await
        .expect(200);
}

#[tokio::test]
async fn expired_state_is_purged_on_every_node() {
    let lifetimes = "[tokens]\naccess_token_ttl = 1\nauth_code_ttl = 3\nsession_ttl = 4\n\
                     refresh_token_ttl = 2\nmax_refresh_token_age = 4\nrefresh_grace_secs = 1";
    let cluster = Cluster::builder(2).toml(lifetimes).start().await;
    let (_, client) = furnish(&cluster).await;
    let user = cluster[0].admin().await;
    user.tokens(&client, "openid").await.expect(200);
    user.post("/api/auth/logout").json(json!({})).await;
    let maps = [
        "sessions",
        "spent_codes",
        "refresh_families",
        "revoked_sessions",
    ];
    let counts = cluster[0].stats().await["counts"].clone();
    assert!(
        maps[1..].iter().all(|map| counts[map].as_u64() > Some(0)),
        "{counts}"
    );
    for node in cluster.iter() {
        let is_purged = async || {
            let counts = node.stats().await["counts"].clone();
            maps.iter()
                .all(|map| counts[map].as_u64().unwrap_or(0) == 0)
        };
        eventually("it is all gone", is_purged).await;
    }
}
