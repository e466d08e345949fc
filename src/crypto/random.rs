//! Unpredictable bytes and tokens.

use super::base64;

pub(crate) fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    // Nothing that Kith does is safe without randomness, so there is no error to handle.
    aws_lc_rs::rand::fill(&mut bytes).expect("the system's random generator works");
    bytes
}

/// 256 random bits as 43 URL-safe characters.
pub(crate) fn token() -> String {
    base64::encode(bytes::<32>())
}
