//! Tokens against our own verifier, another library's, and published vectors.

use serde_json::{Value, json};

use super::*;
use crate::crypto::base64;

fn verify(token: &str, signer: &Signer) -> Result<Value, JwtError> {
    Unverified::parse(token)?.verify(&Verifier::new(signer.jwk(), signer.algorithm())?)
}

fn changed(jwk: &Jwk, name: &str, value: Value) -> Jwk {
    let mut json = serde_json::to_value(jwk).unwrap();
    json[name] = value;
    serde_json::from_value(json).unwrap()
}

#[test]
fn every_algorithm_signs_after_storage_and_refuses_other_claims() {
    let claims = json!({"sub": "alice", "exp": 4_000_000_000_u64});
    for algorithm in Algorithm::ALL {
        let signer = Signer::generate(algorithm).unwrap();
        let stored = Signer::from_der(algorithm, &signer.to_der().unwrap()).unwrap();
        let token = stored.sign("at+jwt", &claims).unwrap();
        assert_eq!(verify(&token, &signer).unwrap(), claims);
        let parsed = Unverified::parse(&token).unwrap();
        assert!(parsed.has_type("at+jwt") && parsed.kid() == Some(signer.kid()));

        let forged = token.replace(
            token.split('.').nth(1).unwrap(),
            &base64::encode(r#"{"sub":"admin"}"#),
        );
        assert_eq!(verify(&forged, &signer), Err(JwtError::BadSignature));

        if let Ok(theirs) = algorithm.name().parse() {
            let jwk = serde_json::from_value(json!(signer.jwk())).unwrap();
            let key = jsonwebtoken::DecodingKey::from_jwk(&jwk).unwrap();
            let decoded =
                jsonwebtoken::decode::<Value>(&token, &key, &jsonwebtoken::Validation::new(theirs));
            assert_eq!(decoded.unwrap().claims, claims, "{algorithm}");
        }
    }
}

#[test]
fn unsigned_symmetric_and_critical_headers_are_refused() {
    for (header, error) in [
        (r#"{"alg":"none"}"#, JwtError::UnknownAlgorithm),
        (r#"{"alg":"HS256"}"#, JwtError::UnknownAlgorithm),
        (
            r#"{"alg":"ES256","crit":["b64"]}"#,
            JwtError::CriticalHeader,
        ),
        (r#"{"alg":"ES256","alg":"none"}"#, JwtError::Malformed),
        (r#"["ES256",null,null,null,null]"#, JwtError::Malformed),
    ] {
        let token = format!("{}.e30.", base64::encode(header));
        assert_eq!(Unverified::parse(&token).err(), Some(error), "{header}");
    }
}

#[test]
fn a_key_is_used_only_as_its_owner_allows() {
    let signer = Signer::generate(Algorithm::Es256).unwrap();
    assert!(Verifier::new(signer.jwk(), Algorithm::Es384).is_err());
    for (name, value) in [
        ("use", json!("enc")),
        ("key_ops", json!(["encrypt"])),
        ("d", json!("AA")),
        ("y", json!("AA")),
    ] {
        assert!(
            Verifier::new(&changed(signer.jwk(), name, value), Algorithm::Es256).is_err(),
            "{name}"
        );
    }
    let short = json!({"kty": "RSA", "n": base64::encode([0xff; 128]), "e": "AQAB"});
    let error =
        Verifier::new(&serde_json::from_value(short).unwrap(), Algorithm::Rs256).unwrap_err();
    assert_eq!(error, JwtError::Key("must have 2048 to 8192 bits"));
}

#[test]
fn ed25519_is_another_name_for_eddsa() {
    let signer = Signer::generate(Algorithm::EdDsa).unwrap();
    let renamed = changed(signer.jwk(), "alg", json!("Ed25519"));
    assert!(Verifier::new(&renamed, "Ed25519".parse().unwrap()).is_ok());
}

#[test]
fn a_set_finds_the_signer_among_unfamiliar_keys() {
    let [signer, other] = [(); 2].map(|()| Signer::generate(Algorithm::Es256).unwrap());
    let token = signer.sign("JWT", &json!({"sub": "alice"})).unwrap();
    let token = Unverified::parse(&token).unwrap();
    let unnamed = changed(other.jwk(), "kid", Value::Null);
    let mut set = JwkSet {
        keys: vec![changed(other.jwk(), "kty", json!(7)), unnamed],
    };
    assert_eq!(set.verify::<Value>(&token), Err(JwtError::BadSignature));
    set.keys.push(signer.jwk().clone());
    assert_eq!(set.verify::<Value>(&token).unwrap()["sub"], "alice");
}

/// RFC 8037 A.3 and OIDC Core A.3.
#[test]
fn thumbprint_and_at_hash_match_published_vectors() {
    let jwk =
        json!({"kty": "OKP", "crv": "Ed25519", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"});
    let jwk: Jwk = serde_json::from_value(jwk).unwrap();
    assert_eq!(
        jwk.thumbprint().unwrap(),
        "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k"
    );
    let at_hash = Algorithm::Rs256.at_hash("jHkWEdUXMU1BwAsC4vtUsZwnNvTIxEl0z9K3vx5KF0Y");
    assert_eq!(at_hash.unwrap(), "77QmUPtjPfzWtF2AnpK9RQ");
}

#[test]
fn a_key_with_a_missing_or_unreadable_limit_verifies_nothing() {
    for (algorithm, name, value) in [
        (Algorithm::MlDsa44, "alg", json!(null)),
        (Algorithm::Es256, "alg", json!(["ES384"])),
        (Algorithm::Es256, "use", json!(["enc"])),
        (Algorithm::Es256, "key_ops", json!("encrypt")),
    ] {
        let mut jwk = json!(Signer::generate(algorithm).unwrap().jwk());
        let is_usable = |jwk: &Value| {
            Verifier::new(&serde_json::from_value(jwk.clone()).unwrap(), algorithm).is_ok()
        };
        assert!(is_usable(&jwk));
        jwk[name] = value;
        assert!(!is_usable(&jwk), "{jwk}");
    }
}
