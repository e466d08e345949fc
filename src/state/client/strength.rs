//! Whether a client secret that an administrator chose is easy to guess.

use std::collections::BTreeSet;

/// As long as 128 random bits in hexadecimal.
const MIN_CHARACTERS: usize = 32;
const MIN_DISTINCT_CHARACTERS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SecretStrength {
    Weak,
    Strong,
}

impl SecretStrength {
    pub(crate) fn of(secret: &str) -> Self {
        let distinct: BTreeSet<_> = secret.chars().collect();
        if secret.chars().count() < MIN_CHARACTERS || distinct.len() < MIN_DISTINCT_CHARACTERS {
            Self::Weak
        } else {
            Self::Strong
        }
    }
}
