//! Two nodes prove their host names to each other. Each proof is bound to a transcript of the
//! exchange, so it cannot be reused in another.
//!
//! The caller sends a ticket for the peer, and the transcript's digest encrypted with the ticket's
//! session key. The peer answers with the digest of its own transcript under the same key, which
//! only the holder of `HTTP/<peer>` can know. Kerberos marks each message with its direction, so
//! the caller's own message cannot be sent back as the answer.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use sha2::{Digest, Sha256};

use super::{BlockingPool, Error, Kerberos, gss};

#[derive(Serialize, Deserialize)]
struct Proof {
    ticket: ByteBuf,
    sealed_digest: ByteBuf,
}

/// A proof that was sent, and whose answer has still to be checked.
pub(crate) struct Pending {
    context: gss::Context,
    pool: BlockingPool,
}

/// A caller that proved to be `HTTP/<host>` of the local realm.
pub(crate) struct Peer {
    host: String,
    context: gss::Context,
    pool: BlockingPool,
}

impl Kerberos {
    pub(crate) async fn prove_to(
        &self,
        host: &str,
        transcript: &[u8],
    ) -> Result<(Vec<u8>, Pending), Error> {
        let service = self.http_service(host)?;
        let (keys, pool, digest) = (self.keys.clone(), self.local.clone(), digest(transcript));
        let prove = move || {
            let (mut context, ticket) = keys.initiate(&service)?;
            let proof = Proof {
                ticket: ticket.into(),
                sealed_digest: context.seal(&digest)?.into(),
            };
            let mut token = Vec::new();
            ciborium::into_writer(&proof, &mut token)
                .map_err(|error| Error::Unavailable(error.to_string()))?;
            Ok((token, Pending { context, pool }))
        };
        self.kdc.run(prove).await
    }

    pub(crate) async fn accept_peer(&self, token: &[u8], transcript: &[u8]) -> Result<Peer, Error> {
        let proof: Proof = ciborium::from_reader(token)
            .map_err(|_| Error::Refused("the proof is malformed".into()))?;
        let (keys, pool, digest) = (self.keys.clone(), self.local.clone(), digest(transcript));
        let accept = move || {
            let (mut context, client, _) = keys.accept(&proof.ticket)?;
            expect_digest(&mut context, &proof.sealed_digest, &digest)?;
            let host = client.http_host(keys.realm()).ok_or_else(|| {
                Error::Refused(format!(
                    "{client} is not an HTTP service of {}",
                    keys.realm()
                ))
            })?;
            Ok(Peer {
                host: host.to_lowercase(),
                context,
                pool,
            })
        };
        self.local.run(accept).await
    }
}

impl Pending {
    pub(crate) async fn verify(self, reply: &[u8], transcript: &[u8]) -> Result<(), Error> {
        let Self { mut context, pool } = self;
        let (reply, digest) = (reply.to_vec(), digest(transcript));
        pool.run(move || expect_digest(&mut context, &reply, &digest))
            .await
    }
}

impl Peer {
    pub(crate) fn host(&self) -> &str {
        &self.host
    }

    pub(crate) async fn reply(self, transcript: &[u8]) -> Result<Vec<u8>, Error> {
        let Self {
            mut context, pool, ..
        } = self;
        let digest = digest(transcript);
        pool.run(move || context.seal(&digest)).await
    }
}

fn digest(transcript: &[u8]) -> [u8; 32] {
    Sha256::new_with_prefix(b"kith enrolment\0")
        .chain_update(transcript)
        .finalize()
        .into()
}

fn expect_digest(context: &mut gss::Context, sealed: &[u8], digest: &[u8]) -> Result<(), Error> {
    if context.open(sealed)? == digest {
        Ok(())
    } else {
        Err(Error::Refused(
            "the proof was made for other names or keys".into(),
        ))
    }
}
