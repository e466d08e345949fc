//! The second factors in the release's database still guard their accounts, and still open them.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};
use totp_rs::{Builder, Secret};

use super::{Upgraded, text};
use crate::harness::PASSWORD;

const HOST: &str = "idp.example.test";
/// The flags for a user who is present and verified, and a counter of zero.
const FLAGS_AND_COUNTER: [u8; 5] = [0x05, 0, 0, 0, 0];

#[tokio::test]
async fn an_authenticator_app_and_its_unused_recovery_codes_still_sign_in() {
    let kith = Upgraded::start().await;
    let app = &kith.issued["app"];
    let alone = kith.node.http().sign_in("has_app", PASSWORD).await;
    alone.expect_error(401, "second_factor_required");

    let secret = Secret::try_from_base32(text(&app["secret"])).unwrap();
    let totp = Builder::new().with_secret(secret).with_account_name("a");
    let current = totp.build().unwrap().generate_current().to_string();
    let (used, unused) = (&app["recovery_codes"][0], &app["recovery_codes"][1]);
    for (code, status) in [(&*current, 200), (text(unused), 200), (text(used), 401)] {
        let body = json!({ "username": "has_app", "password": PASSWORD, "code": code });
        let reply = kith.node.http().post("/api/auth/login").json(body).await;
        reply.expect(status);
    }
}

#[tokio::test]
async fn a_passkey_still_signs_in() {
    let kith = Upgraded::start().await;
    let browser = kith.node.http();
    browser.sign_in("has_passkey", PASSWORD).await.expect(401);

    let options = browser.post("/ui/login/passkey/options").await.json();
    let credential = assertion(&kith.issued["passkey"], &options["publicKey"]["challenge"]);
    let answer = json!({ "ceremony": options["ceremony"], "credential": credential.to_string() });
    (browser.post("/ui/login/passkey").form(answer).await).expect(303);
    let profile = browser.get("/api/auth/profile").await.expect(200);
    assert_eq!(profile.field("username"), "has_passkey");
}

/// The recorded assertion, signed anew for another challenge.
fn assertion(passkey: &Value, challenge: &Value) -> Value {
    let sha256 = |data: &str| digest(&SHA256, data.as_bytes());
    let origin = format!("https://{HOST}");
    let client = json!({ "type": "webauthn.get", "challenge": challenge, "origin": origin });
    let client = client.to_string();
    let data = [sha256(HOST).as_ref(), &FLAGS_AND_COUNTER].concat();
    let key = BASE64.decode(text(&passkey["private_key"])).unwrap();
    let key = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, &key).unwrap();
    let signed = [&data, sha256(&client).as_ref()].concat();
    let signature = key.sign(&SystemRandom::new(), &signed).unwrap();

    let recorded = text(&passkey["used_answer"]["credential"]);
    let mut credential: Value = serde_json::from_str(recorded).unwrap();
    credential["response"]["clientDataJSON"] = BASE64.encode(client).into();
    credential["response"]["signature"] = BASE64.encode(signature).into();
    credential
}
