//! The envelope of every message between nodes: DER CMS SignedData around a whole ContentInfo of
//! AuthEnvelopedData.

mod enveloped;
#[cfg(test)]
mod interop;
mod signed;
#[cfg(test)]
mod tests;

use ::cms::content_info::ContentInfo;
use der::asn1::ObjectIdentifier;
use der::{Any, Decode, Encode, EncodeValue, Tagged};
use spki::AlgorithmIdentifierOwned;

pub(crate) use self::enveloped::decrypt;
pub(crate) use self::signed::Signed;
use super::identity::{GossipKey, KemPublic};

const ID_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.1");

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum CmsError {
    #[error("the message is not valid DER CMS: {0}")]
    Malformed(#[from] der::Error),
    #[error("the message has an unsupported {0}")]
    Unsupported(&'static str),
    #[error("the message's signature does not verify")]
    BadSignature,
    #[error("the message is encrypted to another key")]
    NotForUs,
    #[error("the message does not decrypt")]
    Undecryptable,
}

/// Encrypts to each recipient, then signs.
pub(crate) fn seal(
    plain: &[u8],
    signer: &GossipKey,
    recipients: &[&KemPublic],
) -> Result<Vec<u8>, CmsError> {
    signed::sign(enveloped::encrypt(plain, recipients)?, signer)
}

/// Encrypts without signing, for what a node keeps on its own disk.
pub(crate) fn encrypt(plain: &[u8], recipient: &KemPublic) -> Result<Vec<u8>, CmsError> {
    enveloped::encrypt(plain, &[recipient])
}

fn wrap(
    content_type: ObjectIdentifier,
    content: &(impl Tagged + EncodeValue),
) -> Result<Vec<u8>, CmsError> {
    Ok(ContentInfo {
        content_type,
        content: Any::encode_from(content)?,
    }
    .to_der()?)
}

fn unwrap(content_type: ObjectIdentifier, der: &[u8]) -> Result<Any, CmsError> {
    let info = ContentInfo::from_der(der)?;
    require(info.content_type == content_type, "content type")?;
    Ok(info.content)
}

fn algorithm(oid: ObjectIdentifier) -> AlgorithmIdentifierOwned {
    AlgorithmIdentifierOwned {
        oid,
        parameters: None,
    }
}

fn require(supported: bool, what: &'static str) -> Result<(), CmsError> {
    supported.then_some(()).ok_or(CmsError::Unsupported(what))
}
