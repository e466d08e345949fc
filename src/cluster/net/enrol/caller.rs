//! The side of the handshake that dials.

use super::{
    enroller::{Enroller, awaits_proof},
    hello::{Hello, Side, Transcript, proves},
    join_secret::JoinKey,
};
use crate::{
    cluster::{
        net::{
            client::{self, ClaimedIdentity, Endpoint},
            envelope::Message,
            wire::MAX_UNAUTHENTICATED_BYTES,
        },
        rpc::{CallError, Purpose},
    },
    crdt::cbor,
    state::member::Enrolment,
};

/// A handshake takes two messages, or more if a handshake in the other direction changes the pinned
/// keys meanwhile.
const MAX_MESSAGES: usize = 4;

impl Enroller {
    /// Runs the handshake with `peer`, and pins its keys if it proves that it can be trusted.
    pub(in crate::cluster::net) async fn register(
        &self,
        at: &Endpoint,
        peer: &ClaimedIdentity,
    ) -> Result<(), CallError> {
        let join_keys = self.usable_join_keys().await;
        let join_keys = join_keys.map_err(|error| CallError::Unreachable(error.to_string()))?;
        let join_key = join_keys.into_iter().next();
        let mut challenge = None;
        for _ in 0..MAX_MESSAGES {
            let mut hello = self.hello(challenge);
            let me = (self.local.id.as_str(), &hello.keys);
            let transcript = Transcript::new(me, (&peer.id, &peer.keys), &hello);
            let (mut ticket, mut no_ticket) = (None, None);
            if challenge.is_some() {
                let proof = |key: &JoinKey| key.proof(&transcript.of(Side::Caller)).into();
                hello.join_proof = join_key.as_ref().map(proof);
                hello.introduction = self.identity.introduction.clone();
                if let Some(kerberos) = &self.kerberos {
                    match kerberos
                        .prove_to(&peer.id, &transcript.of(Side::Caller))
                        .await
                    {
                        Ok((token, pending)) => {
                            (hello.kerberos, ticket) = (Some(token.into()), Some(pending))
                        }
                        Err(error) => no_ticket = Some(error),
                    }
                }
            }
            let reply = match (self.send(at, peer, &hello).await, no_ticket) {
                (Err(_), Some(error)) => return Err(kerberos_failure(&error)),
                (reply, _) => reply?,
            };
            if !reply.enrolled {
                challenge = reply.challenge;
                continue;
            }

            let theirs = transcript.of(Side::Callee);
            let by_kerberos = match ticket.zip(reply.kerberos.as_ref()) {
                Some((pending, token)) => pending.verify(token, &theirs).await.is_ok(),
                None => false,
            };
            let how = if by_kerberos {
                Some(Enrolment::Kerberos)
            } else if join_key.is_some_and(|key| proves(&key, &reply, &theirs)) {
                Some(Enrolment::JoinSecret)
            } else {
                awaits_proof(&self.local.roster(), peer).then_some(Enrolment::Seed)
            };
            if let Some(how) = how {
                self.pin(peer, &self.local.id, how).await?;
            }
            return Ok(());
        }
        Err(CallError::Unreachable("it kept sending challenges".into()))
    }

    async fn send(
        &self,
        at: &Endpoint,
        peer: &ClaimedIdentity,
        hello: &Hello,
    ) -> Result<Hello, CallError> {
        let request = Message::request(
            &self.local.id,
            &peer.id,
            Purpose::Enrol,
            cbor::encode(hello),
        );
        let der = request.seal(&self.identity, &[&peer.kem])?;
        let reply = client::send(
            at.request(Purpose::Enrol, der.into()),
            MAX_UNAUTHENTICATED_BYTES,
        )
        .await?;
        let reply: Hello =
            cbor::decode(&request.open_reply(&reply, &peer.signing, &self.identity)?)?;
        if reply.keys != peer.keys {
            return Err(CallError::BadReply("it is signed by another node".into()));
        }
        Ok(reply)
    }
}

fn kerberos_failure(error: &crate::kerberos::Error) -> CallError {
    let cause = format!("no Kerberos ticket for it: {error}");
    match error.is_unavailable() {
        true => CallError::Unreachable(cause),
        false => CallError::BadReply(cause),
    }
}
