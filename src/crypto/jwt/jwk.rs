//! Public keys as JSON (RFC 7517), ours and clients'.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Algorithm, JwtError};
use crate::crypto::{base64, hash};

/// A JSON Web Key, held as any JSON object. Unknown members are kept, and one unusable key does not
/// invalidate the rest of its set.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Jwk(Map<String, Value>);

impl Jwk {
    /// A signing key whose `kid` is its thumbprint.
    pub(super) fn new(algorithm: Algorithm, material: &[(&str, &[u8])]) -> Result<Self, JwtError> {
        let (kty, crv) = algorithm.key_type();
        let labels = [("kty", kty), ("alg", algorithm.name()), ("use", "sig")];
        let labels = labels.into_iter().chain(crv.map(|crv| ("crv", crv)));
        let labels = labels.map(|(name, text)| (name.to_owned(), text.into()));
        let material = material
            .iter()
            .map(|(name, bytes)| ((*name).to_owned(), base64::encode(bytes).into()));
        let mut jwk = Self(labels.chain(material).collect());
        jwk.0.insert("kid".to_owned(), jwk.thumbprint()?.into());
        Ok(jwk)
    }

    pub(crate) fn kid(&self) -> Option<&str> {
        self.text("kid")
    }

    /// RFC 7638, with SHA-256.
    pub(crate) fn thumbprint(&self) -> Result<String, JwtError> {
        let names: &[&str] = match self.text("kty") {
            Some("RSA") => &["e", "kty", "n"],
            Some("EC") => &["crv", "kty", "x", "y"],
            Some("OKP") => &["crv", "kty", "x"],
            Some("AKP") => &["alg", "kty", "pub"],
            _ => return Err(JwtError::Key("has an unsupported type")),
        };
        let members: Option<BTreeMap<_, _>> = names
            .iter()
            .map(|name| Some((name, self.text(name)?)))
            .collect();
        let json = members.and_then(|members| serde_json::to_vec(&members).ok());
        Ok(base64::encode(hash::sha256(
            &json.ok_or(JwtError::Key("lacks a required member"))?,
        )))
    }

    pub(crate) fn is_private(&self) -> bool {
        ["d", "p", "q", "k", "priv"]
            .iter()
            .any(|name| self.0.contains_key(*name))
    }

    /// Whether the key's type, and the limits that its owner put on it, allow this algorithm.
    pub(super) fn suits(&self, algorithm: Algorithm) -> bool {
        let (kty, crv) = algorithm.key_type();
        // A restriction with the wrong JSON type allows nothing.
        let limit = |name, allows: &dyn Fn(&Value) -> bool| {
            self.0
                .get(name)
                .is_none_or(|limit| limit.is_null() || allows(limit))
        };
        let verifies = |all: &Vec<Value>| all.iter().any(|operation| operation == "verify");
        self.text("kty") == Some(kty)
            && self.text("crv") == crv
            // Only `alg` says which ML-DSA parameter set a key is for, and its thumbprint includes
            // it.
            && (kty != "AKP" || self.text("alg").is_some())
            && limit("alg", &|alg| alg.as_str().is_some_and(|alg| alg.parse() == Ok(algorithm)))
            && limit("use", &|usage| usage == "sig")
            && limit("key_ops", &|all| all.as_array().is_some_and(verifies))
    }

    pub(super) fn bytes(&self, name: &str) -> Result<Vec<u8>, JwtError> {
        let text = self
            .text(name)
            .ok_or(JwtError::Key("lacks a required member"))?;
        base64::decode_pasted(text).map_err(|_| JwtError::Key("has a member that is not base64url"))
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str()
    }
}
