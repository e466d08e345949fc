//! `kill -9` while writes are in flight.

use std::cell::RefCell;

use futures_util::future::join_all;
use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn every_acknowledged_write_survives_a_kill() {
    let node = Node::started().await;
    let admin = node.admin().await;
    // Each client's id, and whether it must exist.
    let acknowledged = RefCell::new(Vec::new());
    let write_until_killed = async || {
        for turn in 0.. {
            let id = unique("client");
            let create = admin
                .post("/api/admin/clients")
                .json(json!({ "client_id": id }));
            create.try_send().await?.expect(201);
            let keep = turn % 3 != 0;
            if !keep {
                let deleted = admin
                    .delete(&format!("/api/admin/clients/{id}"))
                    .try_send()
                    .await?;
                assert!(deleted.status < 300, "{deleted:?}");
            }
            acknowledged.borrow_mut().push((id, keep));
        }
        reqwest::Result::Ok(())
    };

    for round in 1..=3 {
        let kill = async {
            eventually("writes are under way", async || {
                acknowledged.borrow().len() >= round * 30
            })
            .await;
            node.kill();
        };
        tokio::join!(kill, join_all((0..8).map(|_| write_until_killed())));
        node.start().await;
    }

    for (id, exists) in acknowledged.take() {
        admin
            .get(&format!("/api/admin/clients/{id}"))
            .await
            .expect(if exists { 200 } else { 404 });
    }
}
