//! Seals cookies, codes and refresh tokens with the cluster's wrapping key.
//!
//! A token is base64url of `version | key id | salt | ciphertext | tag`. Its AES-256-GCM key is
//! derived from the wrapping key, the purpose and the 128-bit salt. Random nonces under one key
//! would be safe for only 2^32 tokens, and leaderless nodes cannot share a counter.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac;
use uuid::Uuid;
use zeroize::Zeroizing;

use super::{base64, hash, random};

const VERSION: u8 = 1;
const ID_LEN: usize = 16;
const SALT_LEN: usize = 16;
const HEADER_LEN: usize = 1 + ID_LEN + SALT_LEN;
const MAX_TOKEN_CHARS: usize = 64 * 1024;

#[derive(Clone)]
pub(crate) struct WrappingKey {
    bytes: Zeroizing<[u8; 32]>,
    derivation: hmac::Key,
    id: Uuid,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ParseError {
    #[error("the key is not valid base64url")]
    Encoding,
    #[error("the key must be 32 bytes, but it is {0}")]
    Length(usize),
}

impl WrappingKey {
    pub(crate) fn generate() -> Self {
        Self::from_bytes(random::bytes())
    }

    /// Reads a key that a person supplied.
    pub(crate) fn parse(text: &str) -> Result<Self, ParseError> {
        let bytes = Zeroizing::new(base64::decode_pasted(text).map_err(|_| ParseError::Encoding)?);
        let key = bytes
            .as_slice()
            .try_into()
            .map_err(|_| ParseError::Length(bytes.len()))?;
        Ok(Self::from_bytes(key))
    }

    pub(crate) fn from_bytes(bytes: [u8; 32]) -> Self {
        let derivation = hmac::Key::new(hmac::HMAC_SHA256, &bytes);
        let mut id = [0; ID_LEN];
        id.copy_from_slice(&hash::mac_with(&derivation, &[b"kith key id"])[..ID_LEN]);
        Self {
            bytes: bytes.into(),
            derivation,
            id: uuid::Builder::from_custom_bytes(id).into_uuid(),
        }
    }

    pub(crate) fn expose(&self) -> &[u8; 32] {
        &self.bytes
    }

    /// Derived from the key, so one key put on several nodes by hand has one id.
    pub(crate) fn id(&self) -> Uuid {
        self.id
    }

    pub(crate) fn seal(&self, purpose: &'static str, plain: &[u8]) -> String {
        let mut token = Vec::with_capacity(HEADER_LEN + plain.len() + AES_256_GCM.tag_len());
        token.push(VERSION);
        token.extend(self.id.as_bytes());
        token.extend(random::bytes::<SALT_LEN>());
        token.extend(plain);
        let (header, body) = token.split_at_mut(HEADER_LEN);
        let tag = self
            .cipher(purpose, header)
            .seal_in_place_separate_tag(nonce(), Aad::empty(), body)
            .expect("a token is far below GCM's length limit");
        token.extend(tag.as_ref());
        base64::encode(token)
    }

    pub(crate) fn open(&self, purpose: &'static str, token: &str) -> Option<Vec<u8>> {
        if token.len() > MAX_TOKEN_CHARS {
            return None;
        }
        let mut token = base64::decode(token).ok()?;
        let (header, body) = token.split_at_mut_checked(HEADER_LEN)?;
        let plain = self
            .cipher(purpose, header)
            .open_in_place(nonce(), Aad::empty(), body)
            .ok()?;
        Some(plain.to_vec())
    }

    /// Derives the key for one token. The whole header is an input, so a changed header makes
    /// decryption fail.
    fn cipher(&self, purpose: &str, header: &[u8]) -> LessSafeKey {
        let parts = [b"kith seal", purpose.as_bytes(), header];
        let key = Zeroizing::new(hash::mac_with(&self.derivation, &parts));
        LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &*key).expect("the key is 32 bytes"))
    }
}

impl std::fmt::Debug for WrappingKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "WrappingKey({})", self.id)
    }
}

/// The key that a token claims to be sealed with. Only opening it proves that.
pub(crate) fn key_id(token: &str) -> Option<Uuid> {
    let header = base64::decode(token.get(..HEADER_LEN / 3 * 4)?).ok()?;
    let [VERSION, rest @ ..] = header.as_slice() else {
        return None;
    };
    rest.first_chunk().copied().map(Uuid::from_bytes)
}

/// A derived key seals one token, so its nonce can be fixed.
fn nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; NONCE_LEN])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_opens_only_with_its_key_and_purpose() {
        let key = WrappingKey::generate();
        let token = key.seal("code", b"hello");
        assert_eq!(key_id(&token), Some(key.id()));
        assert_eq!(key.open("code", &token).unwrap(), b"hello");
        assert_eq!(key.open("session", &token), None);
        assert_eq!(WrappingKey::generate().open("code", &token), None);
        assert_ne!(key.seal("code", b"hello"), token);
    }

    #[test]
    fn no_other_spelling_of_a_token_opens() {
        let key = WrappingKey::generate();
        let token = key.seal("code", b"hello!");
        for at in 0..token.len() {
            assert_eq!(key.open("code", &token[..at]), None);
            for other in (' '..='~').map(String::from) {
                let mut changed = token.clone();
                changed.replace_range(at..=at, &other);
                assert_eq!(key.open("code", &changed).is_some(), changed == token);
            }
        }
        assert_eq!(key.open("code", &format!("{token}==")), None);
    }

    #[test]
    fn a_key_keeps_its_id_however_it_is_pasted() {
        let key = WrappingKey::generate();
        let pasted = format!(" {}=\r\n", base64::encode(key.expose()));
        assert_eq!(WrappingKey::parse(&pasted).unwrap().id(), key.id());
        assert_eq!(
            WrappingKey::parse("AAAA").unwrap_err(),
            ParseError::Length(3)
        );
        assert_eq!(WrappingKey::parse("!").unwrap_err(), ParseError::Encoding);
    }
}
