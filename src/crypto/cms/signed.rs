//! SignedData (RFC 5652 5) with one ECDSA P-256 signer, named by subjectKeyIdentifier.

use ::cms::content_info::CmsVersion;
use ::cms::signed_data::{
    EncapsulatedContentInfo, SignedAttributes, SignedData, SignerIdentifier, SignerInfo,
};
use der::asn1::{ObjectIdentifier, OctetString};
use der::{Any, AnyRef, Decode, Encode, Reader, SliceReader, Tag, Tagged};
use x509_cert::ext::pkix::SubjectKeyIdentifier;

use super::{CmsError, ID_DATA, algorithm, decrypt, require, unwrap, wrap};
use crate::crypto::hash;
use crate::crypto::identity::{GossipKey, GossipPublic, KemKey};

const SIGNED_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.2");
const CONTENT_TYPE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.3");
const MESSAGE_DIGEST: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.4");
const SHA256: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.2.1");
const ECDSA_WITH_SHA256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.4.3.2");

/// Room for all but the content: a signer and, from other tools, attributes and a certificate.
const MAX_FRAMING_BYTES: usize = 4096;

/// A message whose signature has not been checked.
pub(crate) struct Signed {
    content: Any,
    signer_id: OctetString,
    attributes: Option<SignedAttributes>,
    signature: OctetString,
}

/// Proof that a message was signed by the key given to [`Signed::verify`].
pub(crate) struct Verified<'a>(&'a Signed);

pub(super) fn sign(content: Vec<u8>, key: &GossipKey) -> Result<Vec<u8>, CmsError> {
    let key_id = SubjectKeyIdentifier(OctetString::new(key.public().key_id())?);
    let signer = SignerInfo {
        version: CmsVersion::V3,
        sid: SignerIdentifier::SubjectKeyIdentifier(key_id),
        digest_alg: algorithm(SHA256),
        signed_attrs: None,
        signature_algorithm: algorithm(ECDSA_WITH_SHA256),
        signature: OctetString::new(key.sign_raw(&content))?,
        unsigned_attrs: None,
    };
    let data = SignedData {
        version: CmsVersion::V3,
        digest_algorithms: vec![algorithm(SHA256)].try_into()?,
        encap_content_info: EncapsulatedContentInfo {
            econtent_type: ID_DATA,
            econtent: Some(Any::new(Tag::OctetString, content)?),
        },
        certificates: None,
        crls: None,
        signer_infos: vec![signer].try_into()?,
    };
    wrap(SIGNED_DATA, &data)
}

impl Signed {
    /// The signature does not cover the framing, so each field of it must be exactly as expected.
    pub(crate) fn parse(der: &[u8]) -> Result<Self, CmsError> {
        let data = unwrap(SIGNED_DATA, der)?;
        require(
            framing_bytes(&data)? <= MAX_FRAMING_BYTES,
            "amount of signer data",
        )?;
        let data: SignedData = data.decode_as()?;
        let Ok([signer]) = <[SignerInfo; 1]>::try_from(data.signer_infos.0.into_vec()) else {
            return Err(CmsError::Unsupported("number of signers"));
        };
        let SignerIdentifier::SubjectKeyIdentifier(SubjectKeyIdentifier(signer_id)) = signer.sid
        else {
            return Err(CmsError::Unsupported("signer identifier"));
        };
        require(
            data.version == CmsVersion::V3 && signer.version == CmsVersion::V3,
            "version",
        )?;
        require(signer.digest_alg.oid == SHA256, "digest")?;
        require(
            data.digest_algorithms.as_slice() == [signer.digest_alg],
            "digest",
        )?;
        require(
            signer.signature_algorithm == algorithm(ECDSA_WITH_SHA256),
            "signature algorithm",
        )?;
        require(
            data.encap_content_info.econtent_type == ID_DATA,
            "content type",
        )?;
        let content = data
            .encap_content_info
            .econtent
            .filter(|content| content.tag() == Tag::OctetString);
        Ok(Self {
            content: content.ok_or(CmsError::Unsupported("content"))?,
            signer_id,
            attributes: signer.signed_attrs,
            signature: signer.signature,
        })
    }

    /// The `key_id` of the key that the message claims to be signed with.
    pub(crate) fn signer_id(&self) -> &[u8] {
        self.signer_id.as_bytes()
    }

    pub(crate) fn verify(&self, key: &GossipPublic) -> Result<Verified<'_>, CmsError> {
        let (content, signature) = (self.content.value(), self.signature.as_bytes());
        let valid = match &self.attributes {
            None => key.verify_raw(content, signature),
            // RFC 5652 5.4: the signature covers the attributes, and they cover the content.
            Some(attributes) => {
                has(attributes, CONTENT_TYPE, Any::encode_from(&ID_DATA)?)
                    && has(
                        attributes,
                        MESSAGE_DIGEST,
                        Any::new(Tag::OctetString, hash::sha256(content))?,
                    )
                    && key.verify_raw(&attributes.to_der()?, signature)
            }
        };
        (valid && self.signer_id() == key.key_id())
            .then_some(Verified(self))
            .ok_or(CmsError::BadSignature)
    }

    /// Only for enrolment, where the signer's key is inside the message. The caller must verify the
    /// signature afterwards.
    pub(crate) fn decrypt_unverified(&self, key: &KemKey) -> Result<Vec<u8>, CmsError> {
        decrypt(self.content.value(), key)
    }
}

impl Verified<'_> {
    pub(crate) fn decrypt(&self, key: &KemKey) -> Result<Vec<u8>, CmsError> {
        self.0.decrypt_unverified(key)
    }
}

/// The size of everything but the content. It is checked before parsing, because an attacker's long
/// list of tiny items would take ten times its size in memory.
fn framing_bytes(signed_data: &Any) -> der::Result<usize> {
    let mut fields = SliceReader::new(signed_data.value())?;
    let (_version, _digests) = (fields.tlv_bytes()?, fields.tlv_bytes()?);
    let content = AnyRef::decode(&mut fields)?;
    Ok(signed_data.value().len() - content.value().len())
}

fn has(attributes: &SignedAttributes, oid: ObjectIdentifier, value: Any) -> bool {
    let found = attributes.iter().filter(|attribute| attribute.oid == oid);
    found
        .flat_map(|attribute| attribute.values.iter())
        .eq([&value])
}
