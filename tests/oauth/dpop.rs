//! Tokens that are bound to a key which the client proves.

use aws_lc_rs::signature::{
    KeyPair, ML_DSA_44_SIGNING, ML_DSA_65_SIGNING, ML_DSA_87_SIGNING, PqdsaKeyPair,
};
use serde_json::{Value, json};

use super::client_authentication::asserting;
use super::jwt::{self, Key};
use super::scene::Scene;
use crate::harness::Node;

#[tokio::test]
async fn a_bound_token_works_only_with_a_fresh_proof_of_its_key() {
    let (scene, key) = (Scene::new(json!({})).await, Key::generate());
    let proof = key.proof(&scene.node.url("/token"), &json!({}));
    let tokens = scene
        .redeem(&scene.code(&[]).await, &[])
        .header("dpop", &proof)
        .await
        .expect(200);
    let token = tokens.field("access_token");
    assert_eq!(tokens.field("token_type"), "DPoP");
    assert_eq!(jwt::claims(&token)["cnf"]["jkt"], key.thumbprint());
    let introspected = scene.post("/introspect", &[("token", &token)]).await.json();
    assert_eq!(introspected["cnf"]["jkt"], key.thumbprint());

    let url = scene.node.url("/userinfo");
    let ath = json!({ "ath": jwt::encode(jwt::sha256(&token)) });
    let userinfo = || {
        scene
            .http
            .post("/userinfo")
            .header("authorization", &format!("DPoP {token}"))
    };
    let proof = key.proof(&url, &ath);
    userinfo().header("dpop", &proof).await.expect(200);
    for (request, error) in [
        (userinfo(), "invalid_dpop_proof"),
        (userinfo().header("dpop", &proof), "invalid_dpop_proof"),
        (
            userinfo().header("dpop", &key.proof(&url, &json!({}))),
            "invalid_dpop_proof",
        ),
        (
            userinfo().header("dpop", &Key::generate().proof(&url, &ath)),
            "invalid_token",
        ),
    ] {
        let reply = request.await.expect_error(401, error);
        assert!(
            reply
                .header("www-authenticate")
                .unwrap()
                .starts_with(&format!("DPoP error=\"{error}\""))
        );
    }
    let as_bearer = scene
        .http
        .post("/userinfo")
        .bearer(&token)
        .header("dpop", &key.proof(&url, &ath));
    as_bearer.await.expect_error(401, "invalid_token");
}

#[tokio::test]
async fn a_proof_with_any_fault_is_refused() {
    let (scene, key) = (
        Scene::new(json!({ "dpop_bound_access_tokens": true })).await,
        Key::generate(),
    );
    let (url, request) = (scene.node.url("/token"), || {
        scene.http.client_credentials(&scene.client)
    });
    let used = key.proof(&format!("{url}?query#fragment"), &json!({}));
    request().header("dpop", &used).await.expect(200);
    let (header, claims) = (
        jwt::header(&used),
        jwt::claims(&key.proof(&url, &json!({}))),
    );
    let with_header = |changes| key.sign(&jwt::merged(header.clone(), &changes), &claims);
    for wrong in [
        used.clone(),
        "nonsense".into(),
        key.proof(&scene.node.url("/userinfo"), &json!({})),
        key.proof("https://other.example.test/token", &json!({})),
        key.proof(&url, &json!({ "htm": "GET" })),
        key.proof(&url, &json!({ "iat": jwt::now() - 600 })),
        key.proof(&url, &json!({ "iat": jwt::now() + 600 })),
        key.proof(&url, &json!({ "jti": null })),
        with_header(json!({ "typ": "JWT" })),
        with_header(json!({ "alg": "none" })),
        with_header(json!({ "jwk": Key::generate().jwk() })),
        with_header(json!({ "jwk": jwt::merged(key.jwk(), &json!({ "d": "AAAA" })) })),
    ] {
        request()
            .header("dpop", &wrong)
            .await
            .expect_error(400, "invalid_dpop_proof");
    }
    let twice = request()
        .header("dpop", &key.proof(&url, &json!({})))
        .header("dpop", &key.proof(&url, &json!({})));
    twice.await.expect_error(400, "invalid_dpop_proof");
    request().await.expect_error(400, "invalid_dpop_proof");
}

#[tokio::test]
async fn a_public_clients_code_and_refresh_token_stay_with_their_key() {
    let scene = Scene::new(json!({ "token_endpoint_auth_method": "none" })).await;
    let (own, another) = (Key::generate(), Key::generate());
    let proof = |key: &Key| key.proof(&scene.node.url("/token"), &json!({}));
    let code = scene.code(&[("dpop_jkt", &own.thumbprint())]).await;
    scene
        .redeem(&code, &[])
        .await
        .expect_error(400, "invalid_grant");
    scene
        .redeem(&code, &[])
        .header("dpop", &proof(&another))
        .await
        .expect_error(400, "invalid_grant");
    let tokens = scene
        .redeem(&code, &[])
        .header("dpop", &proof(&own))
        .await
        .expect(200);

    scene
        .refresh(&tokens)
        .await
        .expect_error(400, "invalid_grant");
    scene
        .refresh(&tokens)
        .header("dpop", &proof(&another))
        .await
        .expect_error(400, "invalid_grant");
    scene
        .refresh(&tokens)
        .header("dpop", &proof(&own))
        .await
        .expect(200);
}

#[tokio::test]
async fn post_quantum_keys_sign_proofs_and_assertions() {
    for (name, level) in [
        ("ML-DSA-44", &ML_DSA_44_SIGNING),
        ("ML-DSA-65", &ML_DSA_65_SIGNING),
        ("ML-DSA-87", &ML_DSA_87_SIGNING),
    ] {
        let (node, key) = (Node::shared().await, PqdsaKeyPair::generate(level).unwrap());
        let jwk = json!({ "kty": "AKP", "alg": name, "pub": jwt::encode(key.public_key()) });
        let fields =
            json!({ "token_endpoint_auth_method": "private_key_jwt", "jwks": { "keys": [jwk] } });
        let client = node.admin().await.create_client(fields).await;
        let signed_anew = |model: String, header: Value| {
            let parts = [header, jwt::claims(&model)].map(|part| jwt::encode(part.to_string()));
            let (signed, mut signature) = (parts.join("."), vec![0; level.signature_len()]);
            key.sign(signed.as_bytes(), &mut signature).unwrap();
            format!("{signed}.{}", jwt::encode(signature))
        };
        let proof = Key::generate().proof(&node.url("/token"), &json!({}));
        let proof = signed_anew(proof, json!({ "alg": name, "typ": "dpop+jwt", "jwk": jwk }));
        let assertion = Key::generate().assertion(&client.id, &node.issuer(), &json!({}));
        let request = asserting(
            &node.http(),
            &signed_anew(assertion, json!({ "alg": name })),
        );
        assert_eq!(
            request.header("dpop", &proof).await.field("token_type"),
            "DPoP"
        );
    }
}

#[tokio::test]
async fn a_public_clients_proofs_at_userinfo_are_rationed() {
    let (node, key) = (Node::started().await, Key::generate());
    let scene = Scene::at(&node, json!({ "token_endpoint_auth_method": "none" })).await;
    let proof = key.proof(&node.url("/token"), &json!({}));
    let tokens = scene
        .redeem(&scene.code(&[]).await, &[])
        .header("dpop", &proof)
        .await;
    let authorization = format!("DPoP {}", tokens.field("access_token"));
    // A proof is counted before it is read, so these cost the node no write.
    let ask = || {
        scene
            .http
            .get("/userinfo")
            .header("authorization", &authorization)
            .header("dpop", "wrong")
    };
    let mut sent = 0;
    while ask().await.status != 429 {
        sent += 1;
        assert!(sent < 2000, "there is no limit");
    }
}
