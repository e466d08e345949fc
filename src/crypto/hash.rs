//! Digests, message authentication and comparison in constant time.

use aws_lc_rs::{digest, hmac};
use subtle::ConstantTimeEq;

pub(crate) fn sha256(bytes: &[u8]) -> [u8; 32] {
    array(digest::digest(&digest::SHA256, bytes).as_ref())
}

/// HMAC-SHA256 over a list. Each part's length is covered, so no two lists share a tag.
pub(crate) fn mac(key: &[u8], parts: &[&[u8]]) -> [u8; 32] {
    mac_with(&hmac::Key::new(hmac::HMAC_SHA256, key), parts)
}

pub(super) fn mac_with(key: &hmac::Key, parts: &[&[u8]]) -> [u8; 32] {
    let mut context = hmac::Context::with_key(key);
    for part in parts {
        context.update(&(part.len() as u64).to_be_bytes());
        context.update(part);
    }
    array(context.sign().as_ref())
}

/// The time taken depends on the lengths alone.
pub(crate) fn equal(a: &[u8], b: &[u8]) -> bool {
    a.ct_eq(b).into()
}

/// Makes a key of a secret that a person may have chosen. Argon2id: tens of milliseconds, so keep the result.
pub(crate) fn stretch(secret: &[u8], salt: &[u8]) -> [u8; 32] {
    let mut key = [0; 32];
    argon2::Argon2::default()
        .hash_password_into(&sha256(secret), &sha256(salt), &mut key)
        .expect("all three lengths are fixed and valid");
    key
}

fn array(digest: &[u8]) -> [u8; 32] {
    digest.try_into().expect("SHA-256 gives 32 bytes")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moving_a_boundary_between_parts_changes_the_tag() {
        assert_ne!(mac(b"k", &[b"ab", b"c"]), mac(b"k", &[b"a", b"bc"]));
        assert_ne!(mac(b"k", &[b"a"]), mac(b"k", &[b"a", b""]));
    }

    #[test]
    fn stretching_is_repeatable_and_takes_any_salt() {
        assert_eq!(stretch(b"secret", b""), stretch(b"secret", b""));
        assert_ne!(stretch(b"secret", b""), stretch(b"secret", b"x"));
    }
}
