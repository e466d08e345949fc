//! A set of public keys (RFC 7517 section 5), and the search for the one that signed a token.

use serde::{Deserialize, Serialize};

use super::{Jwk, JwtError, Unverified, Verifier};

/// Bounds the work that one token can cause against a client's key set.
const MAX_KEYS_TRIED: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct JwkSet {
    pub(crate) keys: Vec<Jwk>,
}

impl JwkSet {
    /// The claims of a token that one of these keys signed. The caller checks what they say.
    pub(crate) fn verify<T: serde::de::DeserializeOwned>(
        &self,
        token: &Unverified<'_>,
    ) -> Result<T, JwtError> {
        let named = |key: &&Jwk| {
            token
                .kid()
                .zip(key.kid())
                .is_none_or(|(wanted, kid)| wanted == kid)
        };
        let candidates = self
            .keys
            .iter()
            .filter(named)
            .filter(|key| key.suits(token.algorithm()));
        candidates
            .take(MAX_KEYS_TRIED)
            .filter_map(|key| Verifier::new(key, token.algorithm()).ok())
            .map(|verifier| token.verify(&verifier))
            .find(|result| !matches!(result, Err(JwtError::BadSignature)))
            .unwrap_or(Err(JwtError::BadSignature))
    }
}
