//! AuthEnvelopedData (RFC 5083) under AES-256-GCM, with a KEMRecipientInfo (RFC 9629) for each
//! recipient: ML-KEM-768, HKDF-SHA256 and AES-256 key wrap.

use ::cms::authenveloped_data::AuthEnvelopedData;
use ::cms::content_info::CmsVersion;
use ::cms::enveloped_data::{
    EncryptedContentInfo, OtherRecipientInfo, RecipientIdentifier, RecipientInfo,
};
use ::cms::kemri::{CmsOriForKemOtherInfo, ID_ORI_KEM, KemRecipientInfo};
use aes_gcm::aead::AeadInOut;
use aes_gcm::{Aes256Gcm, KeyInit};
use aes_kw::KwAes256;
use der::asn1::{ObjectIdentifier, OctetString};
use der::{Any, Encode, Sequence};
use hkdf::Hkdf;
use ml_kem::{Decapsulate, Encapsulate};
use spki::AlgorithmIdentifierOwned;
use x509_cert::ext::pkix::SubjectKeyIdentifier;
use zeroize::Zeroizing;

use super::{CmsError, ID_DATA, algorithm, require, unwrap, wrap};
use crate::crypto::identity::{KemKey, KemPublic};
use crate::crypto::random;

const AUTH_ENVELOPED_DATA: ObjectIdentifier =
    ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.16.1.23");
const HKDF_SHA256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.16.3.28");
const ML_KEM_768: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.4.2");
const AES_256_WRAP: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.1.45");
const AES_256_GCM: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.16.840.1.101.3.4.1.46");

const KEY_LEN: usize = 32;
const WRAPPED_KEY_LEN: usize = KEY_LEN + aes_kw::IV_LEN;
const TAG_LEN: u8 = 16;

type ContentKey = Zeroizing<[u8; KEY_LEN]>;

/// RFC 5084 3.2. The tag length is required here, since its default of 12 is too short.
#[derive(Sequence)]
struct GcmParameters {
    nonce: OctetString,
    tag_len: u8,
}

pub(super) fn encrypt(plain: &[u8], recipients: &[&KemPublic]) -> Result<Vec<u8>, CmsError> {
    require(!recipients.is_empty(), "number of recipients")?;
    let key = ContentKey::new(random::bytes());
    let nonce = random::bytes::<12>();
    let mut body = plain.to_vec();
    let tag = Aes256Gcm::new((&*key).into())
        .encrypt_inout_detached(&nonce.into(), &[], body.as_mut_slice().into())
        .map_err(|_| CmsError::Unsupported("length"))?;
    let parameters = GcmParameters {
        nonce: OctetString::new(nonce)?,
        tag_len: TAG_LEN,
    };
    let recipients = recipients.iter().map(|recipient| wrap_key(&key, recipient));
    let data = AuthEnvelopedData {
        version: CmsVersion::V0,
        originator_info: None,
        recip_infos: recipients.collect::<Result<Vec<_>, _>>()?.try_into()?,
        auth_encrypted_content_info: EncryptedContentInfo {
            content_type: ID_DATA,
            content_enc_alg: AlgorithmIdentifierOwned {
                oid: AES_256_GCM,
                parameters: Some(Any::encode_from(&parameters)?),
            },
            encrypted_content: Some(OctetString::new(body)?),
        },
        auth_attrs: None,
        mac: OctetString::new(tag.as_slice())?,
        unauth_attrs: None,
    };
    wrap(AUTH_ENVELOPED_DATA, &data)
}

pub(crate) fn decrypt(der: &[u8], key: &KemKey) -> Result<Vec<u8>, CmsError> {
    let data: AuthEnvelopedData = unwrap(AUTH_ENVELOPED_DATA, der)?.decode_as()?;
    let content = data.auth_encrypted_content_info;
    require(data.version == CmsVersion::V0, "version")?;
    require(data.auth_attrs.is_none(), "authenticated attribute")?;
    require(content.content_type == ID_DATA, "content type")?;
    require(content.content_enc_alg.oid == AES_256_GCM, "cipher")?;
    let (Some(parameters), Some(body)) = (
        content.content_enc_alg.parameters,
        content.encrypted_content,
    ) else {
        return Err(CmsError::Unsupported("content"));
    };
    let parameters: GcmParameters = parameters.decode_as()?;
    require(parameters.tag_len == TAG_LEN, "tag length")?;
    let nonce = parameters
        .nonce
        .as_bytes()
        .try_into()
        .map_err(|_| CmsError::Unsupported("nonce length"))?;
    let tag = data
        .mac
        .as_bytes()
        .try_into()
        .map_err(|_| CmsError::Unsupported("tag length"))?;

    let content_key = unwrap_key(data.recip_infos.0.as_slice(), key)?;
    let mut body = body.into_bytes().into_vec();
    Aes256Gcm::new((&*content_key).into())
        .decrypt_inout_detached(nonce, &[], body.as_mut_slice().into(), tag)
        .map_err(|_| CmsError::Undecryptable)?;
    Ok(body)
}

fn wrap_key(key: &ContentKey, recipient: &KemPublic) -> Result<RecipientInfo, CmsError> {
    let (ciphertext, shared) = recipient.key.encapsulate();
    let mut wrapped = [0; WRAPPED_KEY_LEN];
    key_wrapper(&shared, None)?
        .wrap_key(&**key, &mut wrapped)
        .map_err(|_| CmsError::Unsupported("key length"))?;
    let info = KemRecipientInfo {
        version: CmsVersion::V0,
        rid: identifier(recipient)?,
        kem: algorithm(ML_KEM_768),
        kem_ct: OctetString::new(ciphertext.as_slice())?,
        kdf: algorithm(HKDF_SHA256),
        kek_length: KEY_LEN as u16,
        ukm: None,
        wrap: algorithm(AES_256_WRAP),
        encrypted_key: OctetString::new(wrapped)?,
    };
    Ok(RecipientInfo::Ori(OtherRecipientInfo {
        ori_type: ID_ORI_KEM,
        ori_value: Any::encode_from(&info)?,
    }))
}

fn unwrap_key(recipients: &[RecipientInfo], key: &KemKey) -> Result<ContentKey, CmsError> {
    let us = identifier(key.public())?;
    let info = recipients
        .iter()
        .filter_map(|recipient| match recipient {
            RecipientInfo::Ori(other) if other.ori_type == ID_ORI_KEM => {
                other.ori_value.decode_as().ok()
            }
            _ => None,
        })
        .find(|info: &KemRecipientInfo| info.rid == us)
        .ok_or(CmsError::NotForUs)?;
    require(info.version == CmsVersion::V0, "version")?;
    require(info.kem == algorithm(ML_KEM_768), "key encapsulation")?;
    require(info.kdf == algorithm(HKDF_SHA256), "key derivation")?;
    require(info.wrap == algorithm(AES_256_WRAP), "key wrap")?;
    require(usize::from(info.kek_length) == KEY_LEN, "key length")?;
    require(
        info.encrypted_key.as_bytes().len() == WRAPPED_KEY_LEN,
        "key length",
    )?;

    let ciphertext = info
        .kem_ct
        .as_bytes()
        .try_into()
        .map_err(|_| CmsError::Undecryptable)?;
    let mut content_key = ContentKey::default();
    key_wrapper(&key.key.decapsulate(ciphertext), info.ukm)?
        .unwrap_key(info.encrypted_key.as_bytes(), &mut *content_key)
        .map_err(|_| CmsError::Undecryptable)?;
    Ok(content_key)
}

/// RFC 9629 5.
fn key_wrapper(shared_secret: &[u8], ukm: Option<OctetString>) -> Result<KwAes256, CmsError> {
    let info = CmsOriForKemOtherInfo {
        wrap: algorithm(AES_256_WRAP),
        kek_length: KEY_LEN as u16,
        ukm,
    };
    let mut key = Zeroizing::new([0; KEY_LEN]);
    Hkdf::<sha2::Sha256>::new(None, shared_secret)
        .expand(&info.to_der()?, &mut *key)
        .map_err(|_| CmsError::Unsupported("key length"))?;
    Ok(KwAes256::new((&*key).into()))
}

fn identifier(key: &KemPublic) -> der::Result<RecipientIdentifier> {
    let key_id = SubjectKeyIdentifier(OctetString::new(key.key_id())?);
    Ok(RecipientIdentifier::SubjectKeyIdentifier(key_id))
}
