//! Signing keys, as a verifier that holds only `/jwks` and an administrator see them.

mod algorithms;
mod life_cycle;
mod rotation;

use std::collections::BTreeSet;

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::{Value, json};

use crate::harness::*;

async fn jwks(node: &Node) -> Value {
    node.http().get("/jwks").await.expect(200).json()
}

/// The values that one member has across the keys of a JWKS.
fn each(jwks: &Value, member: &str) -> BTreeSet<String> {
    let keys = jwks["keys"].as_array().unwrap().iter();
    keys.map(|key| key[member].as_str().unwrap().to_owned())
        .collect()
}

async fn publishes(node: &Node, kid: &str) -> bool {
    each(&jwks(node).await, "kid").contains(kid)
}

fn kid(token: &str) -> String {
    jsonwebtoken::decode_header(token).unwrap().kid.unwrap()
}

/// Checks the signature alone, with another library than the one that made it.
fn verifies(token: &str, jwks: &Value) -> bool {
    let set: JwkSet = serde_json::from_value(jwks.clone()).unwrap();
    let mut validation = Validation::new(jsonwebtoken::decode_header(token).unwrap().alg);
    (validation.validate_aud, validation.validate_exp) = (false, false);
    let key = set
        .find(&kid(token))
        .map(|key| DecodingKey::from_jwk(key).unwrap());
    key.is_some_and(|key| jsonwebtoken::decode::<Value>(token, &key, &validation).is_ok())
}

async fn token(node: &Node, client: &Client) -> String {
    node.http()
        .client_credentials(client)
        .await
        .expect(200)
        .field("access_token")
}

/// Waits until the node signs with another key than that of `old`.
async fn token_under_new_key(node: &Node, client: &Client, old: &str) -> String {
    wait_for("the node signs with a new key", async || {
        Some(token(node, client).await).filter(|new| kid(new) != kid(old))
    })
    .await
}

async fn rotate(admin: &Http, immediate: bool) {
    let reply = admin
        .post("/api/admin/keys/rotate")
        .json(json!({ "immediate": immediate }))
        .await;
    assert!((200..300).contains(&reply.status), "{reply:?}");
}

async fn delete(admin: &Http, route: &str) {
    let reply = admin.delete(route).await;
    assert!((200..300).contains(&reply.status), "{reply:?}");
}

/// Waits until the nodes serve one JWKS, of `size` keys.
async fn agreed_jwks(nodes: &[Node], size: usize) -> Value {
    wait_for(
        &format!("all nodes publish the same {size} keys"),
        async || {
            let sets = futures_util::future::join_all(nodes.iter().map(jwks)).await;
            let agreed =
                sets.iter().all(|set| *set == sets[0]) && each(&sets[0], "kid").len() == size;
            agreed.then(|| sets[0].clone())
        },
    )
    .await
}
