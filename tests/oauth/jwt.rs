//! Reads Kith's JWTs and makes a client's, without any of Kith's own code.

use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::{Value, json};

use crate::harness::{Http, unique};

pub fn header(token: &str) -> Value {
    part(token, 0)
}

pub fn claims(token: &str) -> Value {
    part(token, 1)
}

/// The published key that a token names.
pub async fn key_of(http: &Http, token: &str) -> Value {
    let jwks = http.get("/jwks").await.expect(200).json();
    let mut keys = jwks["keys"].as_array().unwrap().iter();
    keys.find(|key| key["kid"] == header(token)["kid"])
        .unwrap()
        .clone()
}

/// The claims of a token that is in date, meant for `audience` and signed by a published key.
pub async fn verified(http: &Http, token: &str, audience: &str) -> Value {
    let jwk = serde_json::from_value(key_of(http, token).await).unwrap();
    let mut validation = Validation::new(jsonwebtoken::decode_header(token).unwrap().alg);
    validation.set_audience(&[audience]);
    let key = DecodingKey::from_jwk(&jwk).unwrap();
    jsonwebtoken::decode(token, &key, &validation)
        .unwrap()
        .claims
}

/// The same header and signature over other claims.
pub fn tampered(token: &str, changes: &Value) -> String {
    let parts: Vec<_> = token.split('.').collect();
    let claims = encode(merged(claims(token), changes).to_string());
    format!("{}.{claims}.{}", parts[0], parts[2])
}

pub fn now() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs()
}

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn decode(text: &str) -> Vec<u8> {
    URL_SAFE_NO_PAD.decode(text).unwrap()
}

pub fn sha256(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    digest(&SHA256, bytes.as_ref()).as_ref().to_vec()
}

/// A `null` among the changes removes the member.
pub fn merged(mut object: Value, changes: &Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    object
}

fn part(token: &str, index: usize) -> Value {
    serde_json::from_slice(&decode(token.split('.').nth(index).unwrap())).unwrap()
}

/// A client's ES256 key.
pub struct Key(EcdsaKeyPair);

impl Key {
    pub fn generate() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    /// Exactly the members of RFC 7638, in its order.
    pub fn jwk(&self) -> Value {
        let (x, y) = self.0.public_key().as_ref()[1..].split_at(32);
        json!({ "crv": "P-256", "kty": "EC", "x": encode(x), "y": encode(y) })
    }

    pub fn thumbprint(&self) -> String {
        encode(sha256(self.jwk().to_string()))
    }

    pub fn sign(&self, header: &Value, claims: &Value) -> String {
        let header = merged(json!({ "alg": "ES256" }), header);
        let signed = format!(
            "{}.{}",
            encode(header.to_string()),
            encode(claims.to_string())
        );
        let signature = self
            .0
            .sign(&SystemRandom::new(), signed.as_bytes())
            .unwrap();
        format!("{signed}.{}", encode(signature))
    }

    /// A DPoP proof for a POST to `url`, with `changes` to its claims.
    pub fn proof(&self, url: &str, changes: &Value) -> String {
        let claims = json!({ "jti": unique("proof"), "htm": "POST", "htu": url, "iat": now() });
        self.sign(
            &json!({ "typ": "dpop+jwt", "jwk": self.jwk() }),
            &merged(claims, changes),
        )
    }

    /// A client assertion, with `changes` to its claims.
    pub fn assertion(&self, client_id: &str, issuer: &str, changes: &Value) -> String {
        let claims = json!({
            "iss": client_id, "sub": client_id, "aud": issuer,
            "exp": now() + 300, "jti": unique("assertion"),
        });
        self.sign(&json!({}), &merged(claims, changes))
    }
}
