//! Metadata, keys and CORS.

use aws_lc_rs::signature::{ML_DSA_44, ML_DSA_65, ML_DSA_87, UnparsedPublicKey};
use serde_json::json;

use super::jwt;
use super::scene::Scene;
use crate::harness::{Http, Node};

const OPENID: &str = "/.well-known/openid-configuration";

#[tokio::test]
async fn the_issuer_is_the_same_bytes_everywhere() {
    for path in ["/idp", "/realms/a/", "/"] {
        let node = Node::builder().issuer_path(path).start().await;
        let (scene, issuer) = (Scene::at(&node, json!({})).await, node.issuer());
        assert!(issuer.ends_with(path));
        let metadata = scene.http.get(OPENID).await.expect(200).json();
        assert_eq!(metadata["issuer"], issuer);
        assert_eq!(metadata["token_endpoint"], node.url("/token"));

        let root = Http::new(issuer.strip_suffix(path).unwrap());
        let inserted = format!(
            "/.well-known/oauth-authorization-server{}",
            path.trim_end_matches('/')
        );
        assert_eq!(root.get(&inserted).await.expect(200).json(), metadata);
        let appended = scene
            .http
            .get("/.well-known/oauth-authorization-server")
            .await;
        assert_eq!(appended.json(), metadata);

        assert_eq!(
            scene.authorize(&[]).await.redirect_param("iss").unwrap(),
            issuer
        );
        let tokens = scene.tokens("openid").await;
        for name in ["id_token", "access_token"] {
            assert_eq!(jwt::claims(&tokens.field(name))["iss"], issuer);
        }
    }
}

#[tokio::test]
async fn what_is_not_set_up_is_not_listed() {
    let http = Node::shared().await.http();
    let metadata = http.get(OPENID).await.json();
    assert_eq!(
        metadata["token_endpoint_auth_methods_supported"],
        json!([
            "client_secret_basic",
            "client_secret_post",
            "private_key_jwt",
            "none"
        ]),
    );
    assert!(metadata.get("registration_endpoint").is_none());
    assert!(
        metadata
            .get("tls_client_certificate_bound_access_tokens")
            .is_none()
    );
    http.post("/register").json(json!({})).await.expect(404);
}

#[tokio::test]
async fn the_default_keys_suit_every_parser_and_others_appear_when_chosen() {
    let node = Node::started().await;
    let scene = Scene::at(&node, json!({})).await;
    assert_eq!(
        jwt::header(&scene.tokens("openid").await.field("id_token"))["alg"],
        "RS256"
    );
    let jwks = scene.http.get("/jwks").await.json();
    assert_eq!(jwks["keys"].as_array().unwrap().len(), 2);
    for key in jwks["keys"].as_array().unwrap() {
        assert!(key["kty"] == "RSA" || key["crv"] == "P-256", "{key}");
        assert!(key["kid"].is_string() && key["alg"].is_string() && key["use"] == "sig");
        assert!(key.get("d").is_none());
    }

    let metadata = scene.http.get(OPENID).await.json();
    for algorithm in metadata["id_token_signing_alg_values_supported"]
        .as_array()
        .unwrap()
    {
        scene
            .edit_client(json!({ "id_token_signed_response_alg": algorithm }))
            .await;
        let token = scene.tokens("openid").await.field("id_token");
        assert_eq!(jwt::header(&token)["alg"], *algorithm);
        let lattice = match algorithm.as_str().unwrap() {
            "ML-DSA-44" => &ML_DSA_44,
            "ML-DSA-65" => &ML_DSA_65,
            "ML-DSA-87" => &ML_DSA_87,
            _ => {
                jwt::verified(&scene.http, &token, &scene.client.id).await;
                continue;
            }
        };
        let key = jwt::decode(
            jwt::key_of(&scene.http, &token).await["pub"]
                .as_str()
                .unwrap(),
        );
        let (signed, signature) = token.rsplit_once('.').unwrap();
        let key = UnparsedPublicKey::new(lattice, key);
        key.verify(signed.as_bytes(), &jwt::decode(signature))
            .unwrap();
    }
}

#[tokio::test]
async fn a_single_page_app_can_read_preflights_successes_and_errors() {
    let scene = Scene::new(json!({ "token_endpoint_auth_method": "none" })).await;
    let origin = "https://app.example.test";
    for route in [OPENID, "/jwks", "/token", "/userinfo", "/revoke", "/par"] {
        let preflight = (scene
            .http
            .request("OPTIONS", route)
            .header("origin", origin))
        .header("access-control-request-method", "POST")
        .header("access-control-request-headers", "authorization,dpop");
        let preflight = preflight.await.expect(200);
        assert_eq!(preflight.header("access-control-allow-origin"), Some("*"));
        assert_eq!(
            preflight.header("access-control-allow-headers"),
            Some("authorization,dpop")
        );
    }
    let (code, tokens) = (scene.code(&[]).await, scene.tokens("openid").await);
    for (request, status) in [
        (scene.http.get(OPENID), 200),
        (scene.http.get("/jwks"), 200),
        (scene.redeem(&code, &[]), 200),
        (scene.redeem("wrong", &[]), 400),
        (scene.userinfo(&tokens), 200),
        (scene.http.get("/userinfo").bearer("wrong"), 401),
    ] {
        let reply = request.header("origin", origin).await.expect(status);
        assert_eq!(reply.header("access-control-allow-origin"), Some("*"));
        assert!(
            reply
                .header("access-control-expose-headers")
                .unwrap()
                .contains("www-authenticate")
        );
    }
    let authorization = scene.authorize(&[]).header("origin", origin).await;
    assert_eq!(authorization.header("access-control-allow-origin"), None);
}
