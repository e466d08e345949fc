//! Client certificates, and tokens that are bound to them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::json;

use super::jwt::{self, Key};
use super::scene::Scene;
use crate::harness::pki::{self, Identity};
use crate::harness::{Http, Node};

fn presenting(node: &Node, identity: &Identity) -> Http {
    let pem = format!("{}{}", identity.key, identity.cert);
    let identity = reqwest::Identity::from_pem(pem.as_bytes()).unwrap();
    Http::customised(&node.url(""), |builder| builder.identity(identity))
}

fn der(identity: &Identity) -> Vec<u8> {
    CertificateDer::from_pem_slice(identity.cert.as_bytes())
        .unwrap()
        .to_vec()
}

#[tokio::test]
async fn a_certificate_authenticates_its_own_client_and_binds_its_tokens() {
    let settings = "[tls]\nrequest_client_certs = true\nclient_ca_file = 'ca.pem'";
    let node = Node::builder().tls().toml(settings).start().await;
    let metadata = node
        .http()
        .get("/.well-known/openid-configuration")
        .await
        .json();
    assert_eq!(metadata["tls_client_certificate_bound_access_tokens"], true);

    let name = "service.example.test";
    let (own, another) = (
        pki::issue(&[name, "127.0.0.9"]),
        pki::issue(&["another.example.test"]),
    );
    let made = rcgen::generate_simple_self_signed([name.to_owned()]).unwrap();
    let self_signed = Identity {
        cert: made.cert.pem(),
        key: made.signing_key.serialize_pem(),
    };
    let listed = jwt::merged(
        Key::generate().jwk(),
        &json!({ "x5c": [STANDARD.encode(der(&self_signed))] }),
    );
    let admin = node.admin().await;
    for (method, fields, accepted) in [
        (
            "tls_client_auth",
            json!({ "tls_client_auth_san_dns": name }),
            &own,
        ),
        (
            "tls_client_auth",
            json!({ "tls_client_auth_san_ip": "127.0.0.9" }),
            &own,
        ),
        (
            "tls_client_auth",
            json!({ "tls_client_auth_subject_dn": format!("cn={name}") }),
            &own,
        ),
        (
            "self_signed_tls_client_auth",
            json!({ "jwks": { "keys": [listed] } }),
            &self_signed,
        ),
    ] {
        assert!(
            metadata["token_endpoint_auth_methods_supported"]
                .as_array()
                .unwrap()
                .contains(&json!(method))
        );
        let client = admin
            .create_client(jwt::merged(
                fields,
                &json!({ "token_endpoint_auth_method": method }),
            ))
            .await;
        node.http()
            .client_credentials(&client)
            .await
            .expect_error(401, "invalid_client");
        for identity in [&own, &another, &self_signed] {
            let status = if identity.cert == accepted.cert {
                200
            } else {
                401
            };
            presenting(&node, identity)
                .client_credentials(&client)
                .await
                .expect(status);
        }
    }

    let bound = json!({ "token_endpoint_auth_method": "none", "tls_client_certificate_bound_access_tokens": true });
    let mut scene = Scene::at(&node, bound).await;
    let code = scene.code(&[]).await;
    scene
        .redeem(&code, &[])
        .await
        .expect_error(400, "invalid_request");
    scene.http = presenting(&node, &own);
    let tokens = scene.redeem(&code, &[]).await.expect(200);
    let thumbprint = jwt::encode(jwt::sha256(der(&own)));
    assert_eq!(
        jwt::claims(&tokens.field("access_token"))["cnf"],
        json!({ "x5t#S256": thumbprint })
    );
    scene.userinfo(&tokens).await.expect(200);
    let tokens = scene.refresh(&tokens).await.expect(200);

    scene.http = presenting(&node, &another);
    scene
        .userinfo(&tokens)
        .await
        .expect_error(401, "invalid_token");
    scene
        .refresh(&tokens)
        .await
        .expect_error(400, "invalid_grant");
    scene.http = node.http();
    scene
        .userinfo(&tokens)
        .await
        .expect_error(401, "invalid_token");
}
