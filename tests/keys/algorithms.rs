//! Which kinds of key are published, and when.

use super::*;

fn names<const N: usize>(names: [&str; N]) -> BTreeSet<String> {
    names.map(str::to_owned).into()
}

#[tokio::test]
async fn the_jwks_holds_only_rsa_and_p256_except_while_a_client_chooses_otherwise() {
    let node = Node::builder()
        .toml("[tokens]\naccess_token_ttl = 1")
        .start()
        .await;
    let usual = jwks(&node).await;
    assert_eq!(each(&usual, "alg"), names(["ES256", "RS256"]));
    assert_eq!(each(&usual, "use"), names(["sig"]));
    let members = |index: usize| {
        usual["keys"][index]
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<BTreeSet<_>>()
    };
    assert_eq!(members(0), names(["alg", "e", "kid", "kty", "n", "use"]));
    assert_eq!(
        members(1),
        names(["alg", "crv", "kid", "kty", "use", "x", "y"])
    );
    assert_eq!(usual["keys"][1]["crv"], "P-256");

    let admin = node.admin().await;
    let client = admin
        .create_client(json!({ "id_token_signed_response_alg": "EdDSA" }))
        .await;
    let published = wait_for("the client's kind of key is published", async || {
        Some(jwks(&node).await).filter(|set| each(set, "alg").contains("EdDSA"))
    })
    .await;
    node.restart().await;
    assert!(verifies(
        &admin.tokens(&client, "openid").await.field("id_token"),
        &published
    ));

    delete(&admin, &format!("/api/admin/clients/{}", client.id)).await;
    eventually("the key has left with the client", async || {
        jwks(&node).await == usual
    })
    .await;
}

#[tokio::test]
async fn a_changed_algorithm_is_used_from_the_next_start_and_earlier_tokens_stay_good() {
    let node = Node::builder()
        .toml("[server]\nid_token_signing_algorithm = 'ES256'")
        .start()
        .await;
    let client = node.admin().await.create_client(json!({})).await;
    let mut tokens = vec![token(&node, &client).await];
    for algorithm in ["ES384", "ML-DSA-65", "PS256"] {
        node.set("server", "jwt_signing_algorithm", algorithm);
        node.restart().await;
        let new = token(&node, &client).await;
        let header = base64::Engine::decode(
            &base64::engine::general_purpose::URL_SAFE_NO_PAD,
            new.split('.').next().unwrap(),
        );
        assert_eq!(
            serde_json::from_slice::<Value>(&header.unwrap()).unwrap()["alg"],
            algorithm
        );
        tokens.push(new);
    }
    for token in &tokens {
        assert!(node.http().is_active(&client, token).await);
    }
}
