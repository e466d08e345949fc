//! A private token key, parsed once.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, PqdsaKeyPair, RsaKeyPair};
use serde::Serialize;
use zeroize::Zeroizing;

use super::{Algorithm, Jwk, JwtError};
use crate::crypto::base64;

pub(crate) struct Signer {
    algorithm: Algorithm,
    key: Key,
    jwk: Jwk,
    kid: String,
}

enum Key {
    Rsa(RsaKeyPair, &'static signature::RsaSignatureEncoding),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
    MlDsa(PqdsaKeyPair),
}

enum Scheme {
    Rsa(&'static signature::RsaSignatureEncoding),
    Ecdsa(&'static signature::EcdsaSigningAlgorithm),
    Ed25519,
    MlDsa(&'static signature::PqdsaSigningAlgorithm),
}

impl Signer {
    /// An RSA key takes up to a second: call this off the async threads.
    pub(crate) fn generate(algorithm: Algorithm) -> Result<Self, JwtError> {
        let key = match Scheme::of(algorithm) {
            Scheme::Rsa(padding) => {
                RsaKeyPair::generate(KeySize::Rsa2048).map(|key| Key::Rsa(key, padding))
            }
            Scheme::Ecdsa(curve) => EcdsaKeyPair::generate(curve).map(Key::Ecdsa),
            Scheme::Ed25519 => Ed25519KeyPair::generate().map(Key::Ed25519),
            Scheme::MlDsa(level) => PqdsaKeyPair::generate(level).map(Key::MlDsa),
        };
        Self::new(
            algorithm,
            key.map_err(|_| JwtError::Key("could not be generated"))?,
        )
    }

    /// Reads PKCS #8.
    pub(crate) fn from_der(algorithm: Algorithm, der: &[u8]) -> Result<Self, JwtError> {
        let key = match Scheme::of(algorithm) {
            Scheme::Rsa(padding) => RsaKeyPair::from_pkcs8(der).map(|key| Key::Rsa(key, padding)),
            Scheme::Ecdsa(curve) => EcdsaKeyPair::from_pkcs8(curve, der).map(Key::Ecdsa),
            Scheme::Ed25519 => Ed25519KeyPair::from_pkcs8(der).map(Key::Ed25519),
            Scheme::MlDsa(level) => PqdsaKeyPair::from_pkcs8(level, der).map(Key::MlDsa),
        };
        Self::new(
            algorithm,
            key.map_err(|_| JwtError::Key("is damaged or for another algorithm"))?,
        )
    }

    fn new(algorithm: Algorithm, key: Key) -> Result<Self, JwtError> {
        let jwk = match &key {
            Key::Rsa(key, _) => {
                let public = signature::RsaPublicKeyComponents::<Vec<u8>>::from(key.public_key());
                Jwk::new(algorithm, &[("n", &public.n), ("e", &public.e)])
            }
            Key::Ecdsa(key) => {
                // An uncompressed point: 0x04, x, y.
                let point = &key.public_key().as_ref()[1..];
                let (x, y) = point.split_at(point.len() / 2);
                Jwk::new(algorithm, &[("x", x), ("y", y)])
            }
            Key::Ed25519(key) => Jwk::new(algorithm, &[("x", key.public_key().as_ref())]),
            Key::MlDsa(key) => Jwk::new(algorithm, &[("pub", key.public_key().as_ref())]),
        }?;
        Ok(Self {
            algorithm,
            key,
            kid: jwk.thumbprint()?,
            jwk,
        })
    }

    pub(crate) fn to_der(&self) -> Result<Zeroizing<Vec<u8>>, JwtError> {
        let der = match &self.key {
            Key::Rsa(key, _) => key.as_der().map(|der| der.as_ref().to_vec()),
            Key::Ecdsa(key) => key.to_pkcs8v1().map(|der| der.as_ref().to_vec()),
            Key::Ed25519(key) => key.to_pkcs8().map(|der| der.as_ref().to_vec()),
            Key::MlDsa(key) => key.to_pkcs8v1().map(|der| der.as_ref().to_vec()),
        };
        der.map(Zeroizing::new)
            .map_err(|_| JwtError::Key("could not be encoded"))
    }

    pub(crate) fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    pub(crate) fn kid(&self) -> &str {
        &self.kid
    }

    pub(crate) fn jwk(&self) -> &Jwk {
        &self.jwk
    }

    /// `typ` is one of the program's constants, such as `at+jwt`, and is written unescaped.
    pub(crate) fn sign(
        &self,
        typ: &'static str,
        claims: &impl Serialize,
    ) -> Result<String, JwtError> {
        let mut json = Vec::with_capacity(512);
        for part in [
            r#"{"alg":""#,
            self.algorithm.name(),
            r#"","typ":""#,
            typ,
            r#"","kid":""#,
            &self.kid,
            r#""}"#,
        ] {
            json.extend_from_slice(part.as_bytes());
        }
        let mut token = String::with_capacity(1024);
        base64::append(&json, &mut token);
        token.push('.');
        json.clear();
        serde_json::to_writer(&mut json, claims).map_err(|_| JwtError::Signing)?;
        base64::append(&json, &mut token);
        let signature = self
            .key
            .sign(token.as_bytes())
            .map_err(|_| JwtError::Signing)?;
        token.push('.');
        base64::append(signature, &mut token);
        Ok(token)
    }
}

impl Key {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Unspecified> {
        match self {
            Self::Rsa(key, padding) => {
                let mut signature = vec![0; key.public_modulus_len()];
                key.sign(*padding, &SystemRandom::new(), message, &mut signature)?;
                Ok(signature)
            }
            Self::Ecdsa(key) => Ok(key.sign(&SystemRandom::new(), message)?.as_ref().to_vec()),
            Self::Ed25519(key) => Ok(key.try_sign(message)?.as_ref().to_vec()),
            Self::MlDsa(key) => {
                let mut signature = vec![0; key.algorithm().signature_len()];
                key.sign(message, &mut signature)?;
                Ok(signature)
            }
        }
    }
}

impl Scheme {
    fn of(algorithm: Algorithm) -> Self {
        match algorithm {
            Algorithm::Rs256 => Self::Rsa(&signature::RSA_PKCS1_SHA256),
            Algorithm::Ps256 => Self::Rsa(&signature::RSA_PSS_SHA256),
            Algorithm::Es256 => Self::Ecdsa(&signature::ECDSA_P256_SHA256_FIXED_SIGNING),
            Algorithm::Es384 => Self::Ecdsa(&signature::ECDSA_P384_SHA384_FIXED_SIGNING),
            Algorithm::EdDsa => Self::Ed25519,
            Algorithm::MlDsa44 => Self::MlDsa(&signature::ML_DSA_44_SIGNING),
            Algorithm::MlDsa65 => Self::MlDsa(&signature::ML_DSA_65_SIGNING),
            Algorithm::MlDsa87 => Self::MlDsa(&signature::ML_DSA_87_SIGNING),
        }
    }
}
