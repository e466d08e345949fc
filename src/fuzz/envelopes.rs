//! Fuzz targets for signed and encrypted data. Nothing may verify or decrypt unless Kith produced
//! it.

use std::sync::LazyLock;

use ml_kem::ml_kem_768::DecapsulationKey;
use ml_kem::pkcs8::EncodePrivateKey;
use serde_json::{Value, json};

use super::Target;
use crate::crypto::cms::{self, Signed};
use crate::crypto::identity::{GossipKey, GossipPublic, KemKey, KemPublic};
use crate::crypto::jwt::{Algorithm, Jwk, Signer, Unverified, Verifier};
use crate::crypto::seal::{self, WrappingKey};

const PLAIN: &[u8] = b"the one true message";

/// Fixed, so that a saved input still decrypts in the next run.
static RECIPIENT: LazyLock<KemKey> = LazyLock::new(|| {
    let der = DecapsulationKey::from_seed([7; 64].into())
        .to_pkcs8_der()
        .expect("it encodes");
    KemKey::from_der(der.as_bytes()).expect("it decodes")
});
static SENDER: LazyLock<GossipKey> = LazyLock::new(GossipKey::generate);
static SEALER: LazyLock<(WrappingKey, String)> = LazyLock::new(|| {
    let key = WrappingKey::generate();
    let token = key.seal("code", PLAIN);
    (key, token)
});
static SIGNER: LazyLock<Signer> = LazyLock::new(|| signer(Algorithm::Es256));

pub(super) const CMS: Target = Target {
    name: "cms",
    check: |input| {
        let _ = (KemPublic::from_der(input), GossipPublic::from_der(input));
        let opened = match Signed::parse(input) {
            Ok(signed) => {
                let opened = signed.decrypt_unverified(&RECIPIENT);
                assert!(opened.is_ok() || signed.verify(SENDER.public()).is_err());
                opened
            }
            Err(_) => cms::decrypt(input, &RECIPIENT),
        };
        assert!(opened.is_err() || opened.as_deref() == Ok(PLAIN));
    },
    seeds: || {
        let (us, other) = (RECIPIENT.public(), KemKey::generate());
        let messages = [
            cms::seal(PLAIN, &SENDER, &[us, other.public()]),
            cms::encrypt(PLAIN, us),
        ];
        let keys = [us.as_der(), SENDER.public().as_der()].map(<[u8]>::to_vec);
        messages
            .map(|message| message.expect("it encodes"))
            .into_iter()
            .chain(keys)
            .collect()
    },
};

pub(super) const SEALED: Target = Target {
    name: "sealed",
    check: |input| {
        let ((key, issued), text) = (&*SEALER, String::from_utf8_lossy(input));
        let _ = (seal::key_id(&text), WrappingKey::parse(&text));
        assert_eq!(key.open("code", &text).is_some(), text == *issued);
        assert_eq!(key.open("session", &text), None);
        assert_eq!(
            key.open("code", &key.seal("code", input)).as_deref(),
            Some(input)
        );
    },
    seeds: || super::texts(&[&SEALER.1]),
};

pub(super) const JWT: Target = Target {
    name: "jwt",
    check: |input| {
        if let Ok(jwk) = serde_json::from_slice::<Jwk>(input) {
            for algorithm in Algorithm::ALL {
                assert!(Verifier::new(&jwk, algorithm).is_err() || jwk.thumbprint().is_ok());
            }
        }
        if let Ok(token) = Unverified::parse(&String::from_utf8_lossy(input)) {
            let _ = token.peek::<Value>();
            let verifier = Verifier::new(SIGNER.jwk(), Algorithm::Es256).expect("our own key");
            assert!(
                token
                    .verify::<Value>(&verifier)
                    .ok()
                    .is_none_or(|verified| verified == claims())
            );
        }
    },
    seeds: || {
        let keys = [
            Algorithm::Rs256,
            Algorithm::Es384,
            Algorithm::EdDsa,
            Algorithm::MlDsa44,
        ];
        let keys = keys.map(|algorithm| json!(signer(algorithm).jwk()).to_string());
        let without_alg = keys[3].replace(r#""alg""#, r#""""#);
        keys.into_iter()
            .chain([without_alg])
            .chain(SIGNER.sign("JWT", &claims()))
            .map(String::into_bytes)
            .collect()
    },
};

fn signer(algorithm: Algorithm) -> Signer {
    Signer::generate(algorithm).expect("a key is made")
}

fn claims() -> Value {
    json!({ "sub": "alice", "aud": ["a", "b"], "exp": 1 })
}
