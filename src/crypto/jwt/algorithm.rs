//! The signature algorithms, under their JOSE names.

use std::fmt;
use std::str::FromStr;

use aws_lc_rs::digest;
use serde::{Deserialize, Serialize};

use super::JwtError;
use crate::crypto::base64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "&str")]
pub(crate) enum Algorithm {
    Rs256,
    Ps256,
    Es256,
    Es384,
    EdDsa,
    MlDsa44,
    MlDsa65,
    MlDsa87,
}

impl Algorithm {
    pub(crate) const ALL: [Self; 8] = [
        Self::Rs256,
        Self::Ps256,
        Self::Es256,
        Self::Es384,
        Self::EdDsa,
        Self::MlDsa44,
        Self::MlDsa65,
        Self::MlDsa87,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Rs256 => "RS256",
            Self::Ps256 => "PS256",
            Self::Es256 => "ES256",
            Self::Es384 => "ES384",
            Self::EdDsa => "EdDSA",
            Self::MlDsa44 => "ML-DSA-44",
            Self::MlDsa65 => "ML-DSA-65",
            Self::MlDsa87 => "ML-DSA-87",
        }
    }

    /// The `at_hash` of OIDC Core 3.1.3.6: the left half of this algorithm's digest.
    /// `None` for ML-DSA, whose name gives no digest; the claim is optional in the code flow.
    pub(crate) fn at_hash(self, token: &str) -> Option<String> {
        let hash = match self {
            Self::Rs256 | Self::Ps256 | Self::Es256 => &digest::SHA256,
            Self::Es384 => &digest::SHA384,
            Self::EdDsa => &digest::SHA512,
            Self::MlDsa44 | Self::MlDsa65 | Self::MlDsa87 => return None,
        };
        let digest = digest::digest(hash, token.as_bytes());
        Some(base64::encode(&digest.as_ref()[..hash.output_len() / 2]))
    }

    /// The `kty` and `crv` of this algorithm's keys.
    pub(super) fn key_type(self) -> (&'static str, Option<&'static str>) {
        match self {
            Self::Rs256 | Self::Ps256 => ("RSA", None),
            Self::Es256 => ("EC", Some("P-256")),
            Self::Es384 => ("EC", Some("P-384")),
            Self::EdDsa => ("OKP", Some("Ed25519")),
            Self::MlDsa44 | Self::MlDsa65 | Self::MlDsa87 => ("AKP", None),
        }
    }
}

impl FromStr for Algorithm {
    type Err = JwtError;

    fn from_str(name: &str) -> Result<Self, JwtError> {
        // RFC 9864's name for EdDSA on the one curve that Kith has, which newer clients send.
        if name == "Ed25519" {
            return Ok(Self::EdDsa);
        }
        Self::ALL
            .into_iter()
            .find(|known| known.name() == name)
            .ok_or(JwtError::UnknownAlgorithm)
    }
}

impl TryFrom<String> for Algorithm {
    type Error = JwtError;

    fn try_from(name: String) -> Result<Self, JwtError> {
        name.parse()
    }
}

impl From<Algorithm> for &'static str {
    fn from(algorithm: Algorithm) -> Self {
        algorithm.name()
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
