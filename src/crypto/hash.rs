//! Digests, message authentication and comparison in constant time.

use argon2::{Argon2, Block, Params};
use aws_lc_rs::{digest, hmac};
use parking_lot::Mutex;
use subtle::ConstantTimeEq;

/// The memory that one hash fills, in blocks of 1 KiB. The budget in `docs/reference/limits.md` counts on it.
const MAX_BLOCKS: usize = 19 * 1024;
/// glibc gives a freed allocation back to the system only if it is over 32 MiB. With less, each
/// thread that has hashed would keep 19 MiB for ever. The part beyond `MAX_BLOCKS` is never touched.
const RESERVED_BLOCKS: usize = 33 * 1024;

/// The system refused the memory for a hash. A later attempt may succeed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("this node has too little free memory")]
pub(crate) struct OutOfMemory;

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

/// Makes a key of a secret that a person may have chosen. Argon2id takes tens of milliseconds, so
/// keep the result. Calls take turns, so call it off the async threads.
pub(crate) fn stretch(secret: &[u8], salt: &[u8]) -> Result<[u8; 32], OutOfMemory> {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    match argon2id(Params::DEFAULT, &sha256(secret), &sha256(salt)) {
        Err(argon2::Error::OutOfMemory) => Err(OutOfMemory),
        outcome => Ok(outcome.expect("all lengths are fixed and valid")),
    }
}

/// Fails with `OutOfMemory` if the system refuses the memory.
pub(super) fn argon2id(params: Params, secret: &[u8], salt: &[u8]) -> argon2::Result<[u8; 32]> {
    if params.block_count() > MAX_BLOCKS {
        return Err(argon2::Error::MemoryTooMuch);
    }
    let mut blocks = Vec::new();
    if blocks.try_reserve_exact(RESERVED_BLOCKS).is_err() {
        tracing::warn!("the system refused the memory for a hash; raise the node's memory limit");
        return Err(argon2::Error::OutOfMemory);
    }
    blocks.resize(params.block_count(), Block::new());
    let mut output = [0; 32];
    Argon2::from(params).hash_password_into_with_memory(secret, salt, &mut output, blocks)?;
    Ok(output)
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
