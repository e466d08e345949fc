//! `register-kem`: two nodes prove their keys to each other, and each pins what it has grounds for.
//!
//! The caller's first message gets a challenge, encrypted to the KEM key that it claims. Its second
//! returns the challenge, which proves that key, with whatever vouches for it. Each reply proves the
//! callee's KEM key, since only its holder could read the request that it answers.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_bytes::{ByteArray, ByteBuf};

use super::{
    MAX_STRANGER_BYTES,
    client::{self, Claimed, Endpoint},
    envelope::Message,
    join_secret::{JoinKey, JoinKeys},
};
use crate::{
    cluster::{
        identity::{Identity, Introduction},
        local::Local,
        network::{CallError, Purpose, Rejection},
        roster::{MemberStatus, Roster},
    },
    crdt::cbor,
    crypto::{cms::Signed, hash, random},
    kerberos::Kerberos,
    state::{
        maps::MEMBERS,
        member::{self, Enrolment, Fingerprint, Member, PublicKeys},
    },
    store::{StoreError, Txn},
};

const CHALLENGE_WINDOW_MS: u64 = 60_000;
/// Two, and more if the callee's own handshake changes what is pinned in between.
const MAX_MESSAGES: usize = 4;

type Tag = ByteArray<32>;

pub(in crate::cluster) struct Enroller {
    local: Arc<Local>,
    identity: Arc<Identity>,
    kerberos: Option<Kerberos>,
    join_keys: JoinKeys,
    challenge_key: [u8; 32],
}

/// Both directions name the sender's keys inside the encryption, so that nobody can replace the
/// signature with their own and be taken for the KEM key's holder.
#[derive(Serialize, Deserialize)]
pub(super) struct Hello {
    keys: PublicKeys,
    challenge: Option<Tag>,
    /// In a reply: the caller's keys are pinned.
    enrolled: bool,
    nonce: Tag,
    join_proof: Option<Tag>,
    kerberos: Option<ByteBuf>,
    introduction: Option<Introduction>,
}

/// Whose proof a transcript is for, so that neither side's can be sent back as the other's.
#[derive(Clone, Copy)]
enum Side {
    Caller,
    Callee,
}

struct Transcript([u8; 32]);

impl Enroller {
    pub(in crate::cluster) fn new(
        local: Arc<Local>,
        identity: Arc<Identity>,
        kerberos: Option<Kerberos>,
    ) -> Arc<Self> {
        Arc::new(Self {
            local,
            identity,
            kerberos,
            join_keys: JoinKeys::default(),
            challenge_key: random::bytes(),
        })
    }

    pub(in crate::cluster) async fn join_secret_fingerprints(&self) -> Vec<Fingerprint> {
        let keys = self.join_keys.all(self.local.config.get()).await;
        keys.iter().map(JoinKey::fingerprint).collect()
    }

    /// Keeps this node's record naming the join secrets that it knows, for the day that it is lost.
    pub(in crate::cluster) async fn publish_join_secrets(self: Arc<Self>) {
        let mut published = None;
        loop {
            let life = self
                .local
                .roster()
                .nodes
                .get(&self.local.id)
                .map(|me| me.member().life());
            let (id, secrets) = (self.local.id.clone(), self.join_secret_fingerprints().await);
            let now = Some((life, secrets.clone()));
            let publish = move |txn: &mut Txn<'_>| {
                for secret in secrets {
                    member::note_join_secret(txn, &id, secret);
                }
            };
            if published != now && self.local.store.write(publish).await.is_ok() {
                published = now;
            }
            tokio::time::sleep(self.local.interval()).await;
        }
    }

    /// Whether this node can enrol with no admin's help.
    pub(super) fn has_credentials(&self) -> bool {
        self.kerberos.is_some() || !self.local.config.get().secrets.join_secrets.is_empty()
    }

    /// The caller's side.
    pub(super) async fn register(&self, at: &Endpoint, peer: &Claimed) -> Result<(), CallError> {
        let join_key = self.usable_join_keys().await.into_iter().next();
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

    /// The callee's side: a sealed request in, a sealed reply out.
    pub(super) async fn answer(&self, der: &[u8]) -> Result<Vec<u8>, Rejection> {
        let (request, hello, caller) = self.open(der)?;
        let roster = self.local.roster();
        if !roster.may_enrol(&caller.id) {
            return Err(Rejection::Forbidden(why_not(&roster, &caller.id)));
        }
        let window = self.local.store.now_ms() / CHALLENGE_WINDOW_MS;
        let [fresh, recent] =
            [window, window.saturating_sub(1)].map(|w| self.challenge(&caller, w));
        let returned = |ours: Tag| {
            hello
                .challenge
                .is_some_and(|tag| hash::equal(&*tag, &*ours))
        };
        let reply = match returned(fresh) || returned(recent) {
            true => self.admit(&caller, &hello, &roster).await?,
            false => self.hello(Some(fresh)),
        };
        let reply = request.reply(cbor::encode(&reply));
        Ok(reply.seal(&self.identity, &[&caller.kem])?)
    }

    /// Pins `peer` on the word of `voucher`. TLS and seeding give a first key and never replace one.
    pub(super) async fn pin(
        &self,
        peer: &Claimed,
        voucher: &str,
        how: Enrolment,
    ) -> Result<(), StoreError> {
        let (id, keys, voucher) = (peer.id.clone(), peer.keys.clone(), voucher.to_owned());
        let pin = self.local.store.write(move |txn| {
            let pinned = (txn.record(MEMBERS, &id)).and_then(|record| Member(&record).keys());
            let is_first =
                (pinned.as_ref()).is_none_or(|p| p.kem == keys.kem && p.signing.is_none());
            let is_pinned = match how {
                Enrolment::Seed => is_first && member::complete(txn, &id, &keys),
                Enrolment::Tls if !is_first => false,
                _ => member::pin(txn, &id, &keys, &voucher, how),
            };
            is_pinned && pinned != Some(keys)
        });
        if pin.await? {
            tracing::info!(node = ?peer.id, ?how, "pinned a node's keys");
        }
        Ok(())
    }

    /// The caller has proved both its keys. Finds the grounds for trusting them.
    async fn admit(
        &self,
        caller: &Claimed,
        hello: &Hello,
        roster: &Roster,
    ) -> Result<Hello, Rejection> {
        let mut reply = self.hello(None);
        let me = (self.local.id.as_str(), &reply.keys);
        let transcript = Transcript::new((&caller.id, &caller.keys), me, hello);
        let (theirs, ours) = (transcript.of(Side::Caller), transcript.of(Side::Callee));

        let join_keys = self.usable_join_keys().await;
        let join_key = join_keys.iter().find(|key| proves(key, hello, &theirs));
        reply.join_proof = join_key.map(|key| key.proof(&ours).into());
        let ticket = self.accept_ticket(caller, hello, &transcript).await;
        reply.kerberos = ticket.as_ref().ok().cloned().flatten();

        let grounds = if reply.kerberos.is_some() {
            Some((self.local.id.as_str(), Enrolment::Kerberos))
        } else if join_key.is_some() {
            Some((self.local.id.as_str(), Enrolment::JoinSecret))
        } else if awaits_proof(roster, caller) {
            Some((self.local.id.as_str(), Enrolment::Seed))
        } else {
            let introduction = hello.introduction.as_ref();
            let valid =
                introduction.filter(|introduction| introduces(introduction, caller, roster));
            valid.map(|introduction| (introduction.by.as_str(), Enrolment::Introduction))
        };
        match grounds {
            Some((voucher, how)) => self.pin(caller, voucher, how).await?,
            None if roster.is_active(&caller.id)
                && roster.pinned(&caller.id) == Some(&caller.keys) => {}
            None => {
                ticket?;
                return Err(Rejection::Forbidden(self.no_grounds(hello, roster).await));
            }
        }
        reply.enrolled = true;
        Ok(reply)
    }

    /// The token that proves this host in turn, if the caller sent a ticket that this node can check.
    async fn accept_ticket(
        &self,
        caller: &Claimed,
        hello: &Hello,
        transcript: &Transcript,
    ) -> Result<Option<ByteBuf>, Rejection> {
        let Some((kerberos, token)) = self.kerberos.as_ref().zip(hello.kerberos.as_ref()) else {
            return Ok(None);
        };
        let refuse = |error: crate::kerberos::Error| match error.is_unavailable() {
            true => Rejection::Unavailable(error.to_string()),
            false => Rejection::Forbidden(format!("the Kerberos ticket is refused: {error}")),
        };
        let accepted = kerberos
            .accept_peer(token, &transcript.of(Side::Caller))
            .await;
        let host = accepted.map_err(refuse)?;
        if host.host() != caller.id {
            let cause = format!(
                "the ticket is that of {}, not of {}",
                host.host(),
                caller.id
            );
            return Err(Rejection::Forbidden(cause));
        }
        let token = host.reply(&transcript.of(Side::Callee)).await;
        Ok(Some(token.map_err(refuse)?.into()))
    }

    async fn no_grounds(&self, hello: &Hello, roster: &Roster) -> String {
        let keys = self.join_keys.all(self.local.config.get()).await;
        match hello.join_proof {
            _ if !keys.is_empty() && keys.iter().all(|key| key.is_exposed(roster)) => {
                "a lost node knew the join secret, so it enrols nobody until it is changed"
            }
            Some(_) => "the join secret is not accepted",
            None => "the keys are not seeded, and nothing else vouches for them",
        }
        .to_owned()
    }

    fn open(&self, der: &[u8]) -> Result<(Message, Hello, Claimed), Rejection> {
        let signed = Signed::parse(der).map_err(|_| Rejection::UnknownSigner)?;
        let plain = signed.decrypt_unverified(&self.identity.kem);
        let plain = plain.map_err(|_| Rejection::not_for_this_node())?;
        let request = Message::parse_request(&plain, Purpose::Enrol)?;
        if request.to != self.local.id {
            return Err(Rejection::not_for_this_node());
        }
        let hello: Hello = cbor::decode(&request.body)?;
        let caller = Claimed::new(request.from.clone(), hello.keys.clone())
            .filter(|caller| signed.verify(&caller.signing).is_ok())
            .ok_or(Rejection::UnknownSigner)?;
        Ok((request, hello, caller))
    }

    async fn send(&self, at: &Endpoint, peer: &Claimed, hello: &Hello) -> Result<Hello, CallError> {
        let request = Message::request(
            &self.local.id,
            &peer.id,
            Purpose::Enrol,
            cbor::encode(hello),
        );
        let der = request.seal(&self.identity, &[&peer.kem])?;
        let reply =
            client::send(at.request(Purpose::Enrol, der.into()), MAX_STRANGER_BYTES).await?;
        let reply: Hello =
            cbor::decode(&request.open_reply(&reply, &peer.signing, &self.identity)?)?;
        if reply.keys != peer.keys {
            return Err(CallError::BadReply("it is signed by another node".into()));
        }
        Ok(reply)
    }

    fn hello(&self, challenge: Option<Tag>) -> Hello {
        Hello {
            keys: self.identity.public(),
            challenge,
            enrolled: false,
            nonce: random::bytes().into(),
            join_proof: None,
            kerberos: None,
            introduction: None,
        }
    }

    /// It covers what is pinned now, so that a replayed handshake cannot bring back replaced keys.
    fn challenge(&self, caller: &Claimed, window: u64) -> Tag {
        let roster = self.local.roster();
        let pinned = roster.pinned(&caller.id).map(PublicKeys::fingerprint);
        let (claimed, pinned) = (caller.keys.fingerprint(), pinned.unwrap_or_default());
        let parts = [
            caller.id.as_bytes(),
            &*claimed,
            &*pinned,
            &window.to_be_bytes(),
        ];
        hash::mac(&self.challenge_key, &parts).into()
    }

    async fn usable_join_keys(&self) -> Vec<JoinKey> {
        let mut keys = self.join_keys.all(self.local.config.get()).await;
        let roster = self.local.roster();
        keys.retain(|key| !key.is_exposed(&roster));
        keys
    }
}

impl Transcript {
    fn new(caller: (&str, &PublicKeys), callee: (&str, &PublicKeys), hello: &Hello) -> Self {
        let parts = [
            caller.0.as_bytes(),
            &*caller.1.fingerprint(),
            callee.0.as_bytes(),
            &*callee.1.fingerprint(),
            &*hello.challenge.unwrap_or_default(),
            &*hello.nonce,
        ];
        Self(hash::mac(b"kith enrolment", &parts))
    }

    fn of(&self, side: Side) -> [u8; 32] {
        hash::mac(&self.0, &[&[side as u8]])
    }
}

fn proves(key: &JoinKey, hello: &Hello, transcript: &[u8]) -> bool {
    (hello.join_proof).is_some_and(|proof| hash::equal(&*proof, &key.proof(transcript)))
}

/// Whether an admin seeded this very KEM key, and no signing key with it.
fn awaits_proof(roster: &Roster, peer: &Claimed) -> bool {
    roster.status(&peer.id) == Some(MemberStatus::Pending)
        && roster
            .pinned(&peer.id)
            .is_some_and(|pinned| pinned.kem == peer.keys.kem)
}

fn introduces(introduction: &Introduction, peer: &Claimed, roster: &Roster) -> bool {
    let pinned = roster.pinned(&peer.id).map(PublicKeys::fingerprint);
    (pinned.is_none() || pinned == introduction.replaces)
        && (roster.keys(&introduction.by))
            .is_some_and(|(_, key)| introduction.is_for(&peer.id, &peer.keys, key))
}

pub(super) fn why_not(roster: &Roster, id: &str) -> String {
    match roster.status(id) {
        _ if id == roster.me => format!("two nodes have the id {id}"),
        Some(MemberStatus::Removed) => format!("{id} was removed, and only seeding brings it back"),
        _ if roster.allowlist.patterns.is_empty() => {
            format!(
                "{id} is not seeded on {}, whose allowed_node_ids is empty",
                roster.me
            )
        }
        _ => format!("{id} is not in the allowed_node_ids of {}", roster.me),
    }
}

fn kerberos_failure(error: &crate::kerberos::Error) -> CallError {
    let cause = format!("no Kerberos ticket for it: {error}");
    match error.is_unavailable() {
        true => CallError::Unreachable(cause),
        false => CallError::BadReply(cause),
    }
}
