//! Salted SHA-256 for client secrets. They are 256 random bits, so a slow hash would add only cost.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{hash, random};

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SecretHash {
    #[serde(with = "serde_bytes")]
    salt: [u8; 16],
    #[serde(with = "serde_bytes")]
    digest: [u8; 32],
}

impl SecretHash {
    pub(crate) fn new(secret: &str) -> Self {
        let salt = random::bytes();
        Self {
            salt,
            digest: digest(&salt, secret),
        }
    }

    pub(crate) fn matches(&self, secret: &str) -> bool {
        hash::equal(&self.digest, &digest(&self.salt, secret))
    }
}

impl std::fmt::Debug for SecretHash {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("SecretHash(..)")
    }
}

fn digest(salt: &[u8; 16], secret: &str) -> [u8; 32] {
    Sha256::new_with_prefix(salt)
        .chain_update(secret)
        .finalize()
        .into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_matches_only_its_secret_and_is_salted() {
        let hash = SecretHash::new("a%b+c:d/e=");
        assert!(hash.matches("a%b+c:d/e="));
        assert!(!hash.matches("a%b+c:d/e"));
        assert_ne!(hash, SecretHash::new("a%b+c:d/e="));
    }
}
