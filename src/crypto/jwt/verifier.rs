//! Parses a compact JWS and checks its signature. What the claims say is for the caller to judge.

use aws_lc_rs::signature::{self, ParsedPublicKey, RsaPublicKeyComponents};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::{Algorithm, Jwk, JwtError};
use crate::crypto::base64;

const MAX_TOKEN_CHARS: usize = 128 * 1024;
const RSA_MODULUS_BYTES: std::ops::RangeInclusive<usize> = 256..=1024;

/// A public key, parsed once and bound to one algorithm.
#[derive(Clone, Debug)]
pub(crate) struct Verifier {
    algorithm: Algorithm,
    key: ParsedPublicKey,
}

/// A token whose signature has not been checked.
pub(crate) struct Unverified<'a> {
    header: Header,
    algorithm: Algorithm,
    signed: &'a str,
    claims: Vec<u8>,
    signature: Vec<u8>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<String>,
    jwk: Option<Jwk>,
    crit: Option<IgnoredAny>,
}

impl Verifier {
    pub(crate) fn new(jwk: &Jwk, algorithm: Algorithm) -> Result<Self, JwtError> {
        if jwk.is_private() {
            return Err(JwtError::Key("holds private members"));
        }
        if !jwk.suits(algorithm) {
            return Err(JwtError::Key("is not for this algorithm"));
        }
        let point = || Ok::<_, JwtError>([vec![4], jwk.bytes("x")?, jwk.bytes("y")?].concat());
        let key = match algorithm {
            Algorithm::Rs256 => {
                rsa(jwk)?.to_parsed_public_key(&signature::RSA_PKCS1_2048_8192_SHA256)
            }
            Algorithm::Ps256 => {
                rsa(jwk)?.to_parsed_public_key(&signature::RSA_PSS_2048_8192_SHA256)
            }
            Algorithm::Es256 => ParsedPublicKey::new(&signature::ECDSA_P256_SHA256_FIXED, point()?),
            Algorithm::Es384 => ParsedPublicKey::new(&signature::ECDSA_P384_SHA384_FIXED, point()?),
            Algorithm::EdDsa => ParsedPublicKey::new(&signature::ED25519, jwk.bytes("x")?),
            Algorithm::MlDsa44 => ParsedPublicKey::new(&signature::ML_DSA_44, jwk.bytes("pub")?),
            Algorithm::MlDsa65 => ParsedPublicKey::new(&signature::ML_DSA_65, jwk.bytes("pub")?),
            Algorithm::MlDsa87 => ParsedPublicKey::new(&signature::ML_DSA_87, jwk.bytes("pub")?),
        };
        Ok(Self {
            algorithm,
            key: key.map_err(|_| JwtError::Key("is not a valid public key"))?,
        })
    }
}

fn rsa(jwk: &Jwk) -> Result<RsaPublicKeyComponents<Vec<u8>>, JwtError> {
    // Some libraries write a leading zero, as in a signed integer.
    let unsigned = |bytes: Vec<u8>| {
        bytes
            .into_iter()
            .skip_while(|byte| *byte == 0)
            .collect::<Vec<_>>()
    };
    let (n, e) = (unsigned(jwk.bytes("n")?), unsigned(jwk.bytes("e")?));
    if !RSA_MODULUS_BYTES.contains(&n.len()) {
        return Err(JwtError::Key("must have 2048 to 8192 bits"));
    }
    Ok(RsaPublicKeyComponents { n, e })
}

impl<'a> Unverified<'a> {
    pub(crate) fn parse(token: &'a str) -> Result<Self, JwtError> {
        if token.len() > MAX_TOKEN_CHARS {
            return Err(JwtError::Malformed);
        }
        let (signed, signature) = token.rsplit_once('.').ok_or(JwtError::Malformed)?;
        let (header, claims) = signed.split_once('.').ok_or(JwtError::Malformed)?;
        let decode = |part| base64::decode(part).map_err(|_| JwtError::Malformed);
        let header: Header = object(&decode(header)?).ok_or(JwtError::Malformed)?;
        // RFC 7515 4.1.11: Kith understands no extension.
        if header.crit.is_some() {
            return Err(JwtError::CriticalHeader);
        }
        Ok(Self {
            algorithm: header.alg.parse()?,
            header,
            signed,
            claims: decode(claims)?,
            signature: decode(signature)?,
        })
    }

    pub(crate) fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    pub(crate) fn kid(&self) -> Option<&str> {
        self.header.kid.as_deref()
    }

    /// RFC 7515 4.1.9: case does not matter, and `application/` may be left out.
    pub(crate) fn has_type(&self, expected: &str) -> bool {
        let typ = self.header.typ.as_deref().unwrap_or_default();
        typ.strip_prefix("application/")
            .unwrap_or(typ)
            .eq_ignore_ascii_case(expected)
    }

    /// The key that the token itself carries, as a DPoP proof does. It proves possession, never identity.
    pub(crate) fn embedded_key(&self) -> Option<&Jwk> {
        self.header.jwk.as_ref()
    }

    /// Only for finding out whose key should verify the token.
    pub(crate) fn peek<T: DeserializeOwned>(&self) -> Result<T, JwtError> {
        object(&self.claims).ok_or(JwtError::Claims)
    }

    pub(crate) fn verify<T: DeserializeOwned>(&self, verifier: &Verifier) -> Result<T, JwtError> {
        let valid = self.algorithm == verifier.algorithm
            && verifier
                .key
                .verify_sig(self.signed.as_bytes(), &self.signature)
                .is_ok();
        if valid {
            self.peek()
        } else {
            Err(JwtError::BadSignature)
        }
    }
}

/// Parses a JSON object only. Serde would otherwise also fill a struct from an array.
fn object<T: DeserializeOwned>(json: &[u8]) -> Option<T> {
    json.trim_ascii_start()
        .starts_with(b"{")
        .then(|| serde_json::from_slice(json).ok())?
}
