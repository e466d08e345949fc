//! Unpredictable bytes and tokens.

use std::cell::RefCell;

use super::base64;

const ID_BYTES: usize = 16;
const IDS_AT_ONCE: usize = 32;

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

/// 128 random bits for an id that must be unique but is not secret, such as a `jti`. They are
/// generated in batches, because each call to the generator has a high fixed cost.
pub(crate) fn id() -> String {
    thread_local!(static DRAWN: RefCell<Vec<[u8; ID_BYTES]>> = const { RefCell::new(Vec::new()) });
    DRAWN.with_borrow_mut(|drawn| {
        if drawn.is_empty() {
            drawn.extend(bytes::<{ ID_BYTES * IDS_AT_ONCE }>().as_chunks().0);
        }
        base64::encode(drawn.pop().unwrap_or_else(bytes))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn ids_do_not_repeat_across_draws() {
        let ids: std::collections::BTreeSet<_> = (0..1000).map(|_| super::id()).collect();
        assert_eq!(ids.len(), 1000);
    }
}
