//! A message between nodes: CBOR that names sender, recipient and purpose, inside CMS.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteArray;
use zeroize::Zeroize;

use crate::{
    cluster::{
        keys::Identity,
        membership::Roster,
        rpc::{CallError, Purpose, Rejection},
    },
    crdt::cbor,
    crypto::{
        cms::{self, CmsError, Signed},
        identity::{GossipPublic, KemPublic},
        random,
    },
};

pub(super) const MEDIA_TYPE: &str = "application/pkcs7-mime";

/// Changes only if an older node could misread a message. Added fields do not change it.
const VERSION: u8 = 1;

#[derive(Serialize, Deserialize)]
pub(super) struct Message {
    version: u8,
    pub(super) from: String,
    pub(super) to: String,
    pub(super) purpose: Purpose,
    /// Random in a request, and the same in its reply.
    id: ByteArray<16>,
    is_reply: bool,
    #[serde(with = "serde_bytes")]
    pub(super) body: Vec<u8>,
}

/// A request whose signature is an active member's, and which says that it is from that member.
pub(super) struct VerifiedMessage(pub(super) Message);

impl Message {
    pub(super) fn request(from: &str, to: &str, purpose: Purpose, body: Vec<u8>) -> Self {
        Self {
            version: VERSION,
            from: from.to_owned(),
            to: to.to_owned(),
            purpose,
            id: random::bytes().into(),
            is_reply: false,
            body,
        }
    }

    pub(super) fn reply(&self, body: Vec<u8>) -> Self {
        Self {
            from: self.to.clone(),
            to: self.from.clone(),
            is_reply: true,
            body,
            ..*self
        }
    }

    pub(super) fn seal(&self, me: &Identity, to: &[&KemPublic]) -> Result<Vec<u8>, CmsError> {
        let mut plain = cbor::encode(self);
        let sealed = cms::seal(&plain, &me.gossip, to);
        if self.purpose == Purpose::WrappingKey {
            plain.zeroize();
        }
        sealed
    }

    /// The body of the reply to this very request, signed with `key`.
    pub(super) fn open_reply(
        &self,
        der: &[u8],
        key: &GossipPublic,
        me: &Identity,
    ) -> Result<Vec<u8>, CallError> {
        let open = || Signed::parse(der)?.verify(key)?.decrypt(&me.kem);
        let mut plain = open().map_err(|error| CallError::BadReply(error.to_string()))?;
        let reply = cbor::decode::<Self>(&plain);
        if self.purpose == Purpose::WrappingKey {
            plain.zeroize();
        }
        let reply = reply?;
        let expected = (VERSION, &self.to, &self.from, self.purpose, self.id, true);
        let found = (
            reply.version,
            &reply.from,
            &reply.to,
            reply.purpose,
            reply.id,
            reply.is_reply,
        );
        match found == expected {
            true => Ok(reply.body),
            false => Err(CallError::BadReply("it answers another request".into())),
        }
    }

    pub(super) fn parse_request(plain: &[u8], purpose: Purpose) -> Result<Self, Rejection> {
        let message: Self = cbor::decode(plain)?;
        if message.version != VERSION {
            let cause = format!("message version {} is not supported", message.version);
            return Err(Rejection::Malformed(cause));
        }
        if message.is_reply || message.purpose != purpose {
            return Err(Rejection::Malformed(
                "the message is for another route".into(),
            ));
        }
        Ok(message)
    }
}

impl VerifiedMessage {
    /// Checks the signature and the allowlist, and only then decrypts.
    pub(super) fn open(
        der: &[u8],
        purpose: Purpose,
        roster: &Roster,
        me: &Identity,
    ) -> Result<Self, Rejection> {
        let signed = Signed::parse(der).map_err(|_| Rejection::UnknownSigner)?;
        let (signer, key) = (roster.signer(signed.signer_id())).ok_or(Rejection::UnknownSigner)?;
        let verified = signed.verify(key).map_err(|_| Rejection::UnknownSigner)?;
        let plain = (verified.decrypt(&me.kem)).map_err(|_| Rejection::not_for_this_node())?;
        let message = Message::parse_request(&plain, purpose)?;
        if message.from != signer {
            return Err(Rejection::UnknownSigner);
        }
        Ok(Self(message))
    }
}

impl Rejection {
    pub(super) fn not_for_this_node() -> Self {
        Self::Malformed("the message is meant for another node".into())
    }
}

impl From<CmsError> for Rejection {
    fn from(error: CmsError) -> Self {
        Self::Malformed(error.to_string())
    }
}

impl From<CmsError> for CallError {
    fn from(error: CmsError) -> Self {
        Self::Unreachable(error.to_string())
    }
}
