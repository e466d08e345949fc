//! A node's two key pairs: ML-KEM-768 to receive, ECDSA P-256 to sign. Private keys are PKCS #8
//! and public keys SubjectPublicKeyInfo, both in DER.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::digest;
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_ASN1, ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair, ParsedPublicKey,
};
use der::Decode;
use ml_kem::ml_kem_768::{DecapsulationKey, EncapsulationKey};
use ml_kem::pkcs8::{DecodePrivateKey, DecodePublicKey, EncodePrivateKey, EncodePublicKey};
use spki::SubjectPublicKeyInfoRef;
use zeroize::Zeroizing;

use super::{base64, random};

/// A prefix for detached signatures, so that one can never be taken for the signature of a CMS
/// message, which starts with 0x30.
const DETACHED: &[u8] = b"kith detached signature\0";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("not {0}")]
pub(crate) struct KeyError(&'static str);

pub(crate) struct KemKey {
    pub(super) key: Box<DecapsulationKey>,
    public: KemPublic,
}

pub(crate) struct GossipKey {
    key: EcdsaKeyPair,
    public: GossipPublic,
}

pub(crate) type KemPublic = Public<EncapsulationKey>;
pub(crate) type GossipPublic = Public<ParsedPublicKey>;

/// A parsed public key with its encoding and identifier. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Public<K> {
    pub(super) key: Arc<K>,
    der: Arc<[u8]>,
    key_id: digest::Digest,
}

impl KemKey {
    pub(crate) fn generate() -> Self {
        Self::new(DecapsulationKey::from_seed(random::bytes::<64>().into()))
            .expect("a new key encodes")
    }

    pub(crate) fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        let key = DecapsulationKey::from_pkcs8_der(der).ok();
        key.and_then(Self::new)
            .ok_or(KeyError("an ML-KEM-768 private key"))
    }

    fn new(key: DecapsulationKey) -> Option<Self> {
        let der = key.encapsulation_key().to_public_key_der().ok()?;
        let public = Public::new(key.encapsulation_key().clone(), der.as_bytes())?;
        Some(Self {
            key: Box::new(key),
            public,
        })
    }

    pub(crate) fn to_der(&self) -> Zeroizing<Vec<u8>> {
        self.key
            .to_pkcs8_der()
            .expect("a key made from a seed encodes")
            .to_bytes()
    }

    pub(crate) fn public(&self) -> &KemPublic {
        &self.public
    }
}

impl GossipKey {
    pub(crate) fn generate() -> Self {
        let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).ok();
        key.and_then(Self::new)
            .expect("the system's random generator works")
    }

    pub(crate) fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        let key = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, der).ok();
        key.and_then(Self::new)
            .ok_or(KeyError("a P-256 private key"))
    }

    fn new(key: EcdsaKeyPair) -> Option<Self> {
        let public = GossipPublic::from_der(key.public_key().as_der().ok()?.as_ref()).ok()?;
        Some(Self { key, public })
    }

    pub(crate) fn to_der(&self) -> Zeroizing<Vec<u8>> {
        self.key
            .to_pkcs8v1()
            .expect("a valid key encodes")
            .as_ref()
            .to_vec()
            .into()
    }

    pub(crate) fn public(&self) -> &GossipPublic {
        &self.public
    }

    /// A detached signature, for [`GossipPublic::verify`].
    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.sign_raw(&[DETACHED, message].concat())
    }

    pub(super) fn sign_raw(&self, message: &[u8]) -> Vec<u8> {
        let signature = self.key.sign(&SystemRandom::new(), message);
        signature
            .expect("the system's random generator works")
            .as_ref()
            .to_vec()
    }
}

impl KemPublic {
    pub(crate) fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        let key = EncapsulationKey::from_public_key_der(der).ok();
        key.and_then(|key| Self::new(key, der)).ok_or(KeyError(
            "an ML-KEM-768 public key (DER SubjectPublicKeyInfo)",
        ))
    }
}

impl GossipPublic {
    pub(crate) fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        let parse = || {
            // Encoded again, so that a compressed point cannot give one key two identifiers.
            let der = p256::PublicKey::from_public_key_der(der)
                .ok()?
                .to_public_key_der()
                .ok()?;
            let key = ParsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, der.as_bytes()).ok()?;
            Self::new(key, der.as_bytes())
        };
        parse().ok_or(KeyError("a P-256 public key (DER SubjectPublicKeyInfo)"))
    }

    pub(crate) fn verify(&self, message: &[u8], signature: &[u8]) -> bool {
        self.verify_raw(&[DETACHED, message].concat(), signature)
    }

    pub(super) fn verify_raw(&self, message: &[u8], signature: &[u8]) -> bool {
        self.key.verify_sig(message, signature).is_ok()
    }
}

impl<K> Public<K> {
    fn new(key: K, der: &[u8]) -> Option<Self> {
        let bits = SubjectPublicKeyInfoRef::from_der(der)
            .ok()?
            .subject_public_key;
        let key_id = digest::digest(&digest::SHA1_FOR_LEGACY_USE_ONLY, bits.as_bytes()?);
        Some(Self {
            key: Arc::new(key),
            der: der.into(),
            key_id,
        })
    }

    pub(crate) fn as_der(&self) -> &[u8] {
        &self.der
    }

    /// The subjectKeyIdentifier of RFC 5280 4.2.1.2, which other CMS tools compute too.
    /// It only finds a key: trust comes from the pinned key itself.
    pub(crate) fn key_id(&self) -> &[u8] {
        self.key_id.as_ref()
    }
}

impl<K> PartialEq for Public<K> {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl<K> Eq for Public<K> {}

impl<K> fmt::Debug for Public<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Public({})", base64::encode(self.key_id()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_survive_storage() {
        let (kem, gossip) = (KemKey::generate(), GossipKey::generate());
        assert_eq!(
            KemKey::from_der(&kem.to_der()).unwrap().public(),
            kem.public()
        );
        assert_eq!(
            &KemPublic::from_der(kem.public().as_der()).unwrap(),
            kem.public()
        );
        let signature = GossipKey::from_der(&gossip.to_der())
            .unwrap()
            .sign(b"hello");
        let public = GossipPublic::from_der(gossip.public().as_der()).unwrap();
        assert!(public.verify(b"hello", &signature));
        assert!(!public.verify(b"hello!", &signature));
        assert!(!public.verify_raw(b"hello", &signature));
    }

    #[test]
    fn one_kind_of_key_is_not_taken_for_the_other() {
        let (kem, gossip) = (KemKey::generate(), GossipKey::generate());
        assert!(KemPublic::from_der(gossip.public().as_der()).is_err());
        assert!(GossipPublic::from_der(kem.public().as_der()).is_err());
        assert!(KemKey::from_der(&gossip.to_der()).is_err());
        assert!(GossipKey::from_der(&kem.to_der()).is_err());
    }
}
