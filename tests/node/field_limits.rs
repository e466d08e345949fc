//! How much one request or one record may hold: each limit is reached, and then passed by one.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use ciborium::{Value as Cbor, cbor};
use serde_json::{Value, json};

use crate::harness::*;

#[tokio::test]
async fn an_oauth_request_may_have_100_parameters() {
    let admin = Node::shared().await.admin().await;
    let app = admin.create_client(json!({})).await;
    let names: Vec<_> = (0..100).map(|n| format!("unknown{n}")).collect();
    let with = |count| {
        let mut fields = vec![("grant_type", "client_credentials")];
        fields.extend(names.iter().map(|name| (name.as_str(), "x")));
        admin.post_as(&app, "/token", &fields[..count])
    };
    with(100).await.expect(200);
    with(101).await.expect_error(400, "invalid_request");
}

#[tokio::test]
async fn json_may_be_nested_127_deep() {
    let admin = Node::shared().await.admin().await;
    let refusal_at = async |depth: usize| {
        let (open, close) = ("[".repeat(depth - 1), "]".repeat(depth - 1));
        let request = admin.post("/api/admin/clients");
        let request = request.header("content-type", "application/json");
        let body = format!("{{\"jwks\":{open}{close}}}");
        request.body(body).await.expect(400).text()
    };
    assert!(!refusal_at(127).await.contains("recursion"));
    assert!(refusal_at(128).await.contains("recursion"));
}

#[tokio::test]
async fn a_local_user_may_be_in_2000_groups() {
    let admin = Node::shared().await.admin().await;
    let in_groups = |count| {
        let groups: Vec<_> = (0..count).map(|n| format!("g{n}")).collect();
        let user = json!({ "username": unique("joiner"), "password": PASSWORD, "groups": groups });
        admin.post("/api/admin/users").json(user)
    };
    in_groups(2000).await.expect(201);
    assert!(in_groups(2001).await.expect(400).text().contains("2000"));
}

#[tokio::test]
async fn each_field_of_a_client_is_taken_up_to_its_limit() {
    let admin = Node::shared().await.admin().await;
    let uris = |count| Value::from_iter((0..count).map(|n| format!("{REDIRECT_URI}{n}")));
    let uri = |bytes| json!([format!("{REDIRECT_URI:x<bytes$}")]);
    let name = |bytes| json!("n".repeat(bytes));
    let key = |_| {
        let (x, y) = new_public_key();
        json!({ "kty": "EC", "crv": "P-256", "x": BASE64.encode(x), "y": BASE64.encode(y) })
    };
    let keys = |count| json!({ "keys": Value::from_iter((0..count).map(key)) });
    for (field, most, too_much) in [
        ("redirect_uris", uris(200), uris(201)),
        ("redirect_uris", uri(2048), uri(2049)),
        ("client_name", name(255), name(256)),
        ("jwks", keys(20), keys(21)),
    ] {
        let client = admin.create_client(json!({ field: most })).await;
        let route = format!("/api/admin/clients/{}", client.id);
        let refusal = admin.put(&route).json(json!({ field: too_much })).await;
        assert!(refusal.expect(400).text().contains(field));
    }
}

#[tokio::test]
async fn a_change_that_takes_a_record_over_256_kib_is_refused_and_the_record_stays() {
    let admin = Node::shared().await.admin().await;
    let uris = Value::from_iter((0..100).map(|n| format!("{REDIRECT_URI}{n:x<1500}")));
    let client = admin.create_client(json!({ "redirect_uris": uris })).await;
    let route = format!("/api/admin/clients/{}", client.id);
    let before = admin.get(&route).await.expect(200).json();
    let change = json!({ "post_logout_redirect_uris": uris });
    let refusal = admin.put(&route).json(change).await.expect(400);
    assert!(refusal.text().contains("256 KiB"), "{refusal:?}");
    assert_eq!(admin.get(&route).await.json(), before);
}

#[tokio::test]
async fn a_user_may_have_20_passkeys() {
    let node = Node::builder().host("localhost").start().await;
    node.admin().await.create_user("alice", &[]).await;
    let alice = node.sign_in("alice").await;
    let options = || alice.post("/ui/account/passkey/options");
    let add = |options: &Value| {
        alice.post("/ui/account/passkey").form([
            ("name", "A key"),
            ("ceremony", options["ceremony"].as_str().unwrap()),
            ("credential", &new_passkey(&node, options).to_string()),
        ])
    };
    let begun_early = options().await.expect(200).json();
    for count in 0..20 {
        // A restart forgets how many changes the user has made, which has a limit of its own.
        if count % 7 == 6 {
            node.restart().await;
        }
        let added = add(&options().await.expect(200).json()).await;
        assert!(added.status < 400, "{added:?}");
    }
    options().await.expect(403);
    add(&begun_early).await.expect(403);
}

/// What an authenticator answers to `options`, with no attestation (WebAuthn 6.5).
fn new_passkey(node: &Node, options: &Value) -> Value {
    const USER_PRESENT_AND_VERIFIED_WITH_A_KEY: u8 = 0x45;
    let encode = |value: Cbor| {
        let mut bytes = Vec::new();
        ciborium::into_writer(&value, &mut bytes).unwrap();
        bytes
    };
    let (id, (x, y)) = (uuid::Uuid::new_v4(), new_public_key());
    let key = cbor!({ 1 => 2, 3 => -7, -1 => 1, -2 => Cbor::Bytes(x), -3 => Cbor::Bytes(y) });
    let (counter_and_model, id_length) = ([0; 20], 16u16.to_be_bytes());
    let data = [
        digest(&SHA256, b"localhost").as_ref(),
        &[USER_PRESENT_AND_VERIFIED_WITH_A_KEY],
        &counter_and_model,
        &id_length,
        id.as_bytes(),
        &encode(key.unwrap()),
    ]
    .concat();
    let attestation = cbor!({ "fmt" => "none", "attStmt" => {}, "authData" => Cbor::Bytes(data) });
    let client_data = json!({
        "type": "webauthn.create",
        "challenge": options["publicKey"]["challenge"],
        "origin": node.url(""),
    });
    json!({
        "id": BASE64.encode(id),
        "rawId": BASE64.encode(id),
        "type": "public-key",
        "response": {
            "attestationObject": BASE64.encode(encode(attestation.unwrap())),
            "clientDataJSON": BASE64.encode(client_data.to_string()),
        },
    })
}

/// The coordinates of a point on P-256.
fn new_public_key() -> (Vec<u8>, Vec<u8>) {
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap();
    let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
    (x.to_vec(), y.to_vec())
}
