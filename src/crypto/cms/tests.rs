//! What the envelope lets through, and what it does not.

use super::*;
use crate::crypto::identity::{GossipPublic, KemKey};

fn open(message: &[u8], sender: &GossipPublic, key: &KemKey) -> Result<Vec<u8>, CmsError> {
    Signed::parse(message)?.verify(sender)?.decrypt(key)
}

#[test]
fn each_recipient_and_nobody_else_opens_a_message() {
    let sender = GossipKey::generate();
    let [relay, origin, other] = [(); 3].map(|()| KemKey::generate());
    let message = seal(b"hello", &sender, &[relay.public(), origin.public()]).unwrap();
    assert_eq!(
        Signed::parse(&message).unwrap().signer_id(),
        sender.public().key_id()
    );
    assert_eq!(open(&message, sender.public(), &relay).unwrap(), b"hello");
    assert_eq!(open(&message, sender.public(), &origin).unwrap(), b"hello");
    assert_eq!(
        open(&message, sender.public(), &other),
        Err(CmsError::NotForUs)
    );
}

#[test]
fn a_stranger_cannot_sign_under_a_members_identifier() {
    let (member, stranger, key) = (
        GossipKey::generate(),
        GossipKey::generate(),
        KemKey::generate(),
    );
    let mut message = seal(b"hello", &stranger, &[key.public()]).unwrap();
    assert_eq!(
        open(&message, member.public(), &key),
        Err(CmsError::BadSignature)
    );

    let id = stranger.public().key_id();
    let at = message
        .windows(id.len())
        .position(|window| window == id)
        .unwrap();
    message[at..at + id.len()].copy_from_slice(member.public().key_id());
    assert_eq!(
        open(&message, member.public(), &key),
        Err(CmsError::BadSignature)
    );
}

#[test]
fn no_flipped_bit_or_cut_passes_the_signature_check() {
    let (sender, key) = (GossipKey::generate(), KemKey::generate());
    let message = seal(b"hello", &sender, &[key.public()]).unwrap();
    let passes = |message: &[u8]| {
        Signed::parse(message).is_ok_and(|signed| signed.verify(sender.public()).is_ok())
    };
    assert!(passes(&message));
    for at in 0..message.len() {
        assert!(!passes(&message[..at]), "cut at {at}");
        for bit in 0..8 {
            let mut changed = message.clone();
            changed[at] ^= 1 << bit;
            assert!(!passes(&changed), "byte {at}, bit {bit}");
        }
    }
}

#[test]
fn an_unsigned_message_is_refused() {
    let key = KemKey::generate();
    let unsigned = encrypt(b"hello", key.public()).unwrap();
    assert_eq!(
        Signed::parse(&unsigned).err(),
        Some(CmsError::Unsupported("content type"))
    );
}

#[test]
fn damage_to_a_stored_secret_is_noticed() {
    let key = KemKey::generate();
    let stored = encrypt(b"hello", key.public()).unwrap();
    assert_eq!(decrypt(&stored, &key).unwrap(), b"hello");
    for at in (0..100).chain(stored.len() - 170..stored.len()) {
        let mut changed = stored.clone();
        changed[at] ^= 1;
        assert!(decrypt(&changed, &key).is_err(), "byte {at}");
    }
}
