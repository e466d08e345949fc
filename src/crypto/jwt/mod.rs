//! JSON Web Tokens, signed and verified with keys that are parsed once and kept.
//! Only asymmetric algorithms exist here, so `none` and `HS256` cannot be confused with them.

mod algorithm;
mod jwk;
mod jwk_set;
mod signer;
#[cfg(test)]
mod tests;
mod verifier;

pub(crate) use self::algorithm::Algorithm;
pub(crate) use self::jwk::Jwk;
pub(crate) use self::jwk_set::JwkSet;
pub(crate) use self::signer::Signer;
pub(crate) use self::verifier::{Unverified, Verifier};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum JwtError {
    #[error("the token is not a well-formed JWT")]
    Malformed,
    #[error("the algorithm is not one of {}", Algorithm::ALL.map(Algorithm::name).join(", "))]
    UnknownAlgorithm,
    #[error("the token has a critical header that is not understood")]
    CriticalHeader,
    #[error("the token's signature does not verify")]
    BadSignature,
    #[error("the token lacks a claim, or has one of the wrong type")]
    Claims,
    #[error("the key {0}")]
    Key(&'static str),
    #[error("signing failed")]
    Signing,
}
