//! The least that a token can cost: a bare axum handler that parses a form and signs one JWT.

use std::collections::HashMap;
use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use axum::extract::State;
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use axum::{Form, Json, Router};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde::Serialize;
use serde_json::{Value, json};

const HEADER: &str = r#"{"alg":"ES256","typ":"at+jwt","kid":"floor"}"#;
const LIFETIME_SECS: u64 = 900;

#[derive(Serialize)]
struct Claims<'a> {
    iss: &'a str,
    client_id: &'a str,
    exp: u64,
    jti: u64,
}

#[derive(Serialize)]
struct Token {
    access_token: String,
    token_type: &'static str,
    expires_in: u64,
}

#[tokio::main]
pub async fn serve(port: u16) {
    let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
    let router = Router::new()
        .route("/token", post(token))
        .route("/jwks", get(jwks))
        .with_state(Arc::new(key));
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await;
    let listener = (listener.unwrap()).tap_io(|socket| socket.set_nodelay(true).unwrap());
    axum::serve(listener, router).await.unwrap();
}

async fn token(
    State(key): State<Arc<EcdsaKeyPair>>,
    Form(form): Form<HashMap<String, String>>,
) -> Json<Token> {
    let claims = Claims {
        iss: "http://127.0.0.1",
        client_id: &form["client_id"],
        exp: jsonwebtoken::get_current_timestamp() + LIFETIME_SECS,
        jti: fastrand::u64(..),
    };
    let mut jwt = BASE64.encode(HEADER) + ".";
    BASE64.encode_string(serde_json::to_vec(&claims).unwrap(), &mut jwt);
    let signature = key.sign(&SystemRandom::new(), jwt.as_bytes()).unwrap();
    jwt.push('.');
    BASE64.encode_string(signature, &mut jwt);
    Json(Token {
        access_token: jwt,
        token_type: "Bearer",
        expires_in: LIFETIME_SECS,
    })
}

async fn jwks(State(key): State<Arc<EcdsaKeyPair>>) -> Json<Value> {
    let (x, y) = key.public_key().as_ref()[1..].split_at(32);
    let (x, y) = (BASE64.encode(x), BASE64.encode(y));
    Json(json!({ "keys": [{ "kty": "EC", "crv": "P-256", "kid": "floor", "x": x, "y": y }] }))
}
