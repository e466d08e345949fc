//! The code that a user carries from the device to the browser (RFC 8628, 6.1).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::crypto::random;

/// There are no vowels, so a code spells no word, and no letters that look like digits.
const ALPHABET: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";
const LENGTH: usize = 8;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct UserCode(String);

impl UserCode {
    pub(crate) fn generate() -> Self {
        // 128 bits are far more than the code needs, so taking remainders favours no letter.
        let mut bits = u128::from_le_bytes(random::bytes());
        let letters = (0..LENGTH).map(|_| {
            let letter = ALPHABET[(bits % ALPHABET.len() as u128) as usize];
            bits /= ALPHABET.len() as u128;
            char::from(letter)
        });
        Self(letters.collect())
    }

    /// Case, spaces and punctuation do not matter.
    pub(crate) fn parse(typed: &str) -> Option<Self> {
        let letters = typed.chars().filter(|c| c.is_alphanumeric());
        let code: String = letters.map(|c| c.to_ascii_uppercase()).collect();
        (code.len() == LENGTH && code.bytes().all(|byte| ALPHABET.contains(&byte)))
            .then_some(Self(code))
    }

    pub(crate) fn key(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for UserCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (first, second) = self.0.split_at_checked(LENGTH / 2).ok_or(fmt::Error)?;
        write!(f, "{first}-{second}")
    }
}
