//! What both sides of enrolment share: this node's credentials, and pinning a peer's keys.

use std::sync::Arc;

use super::{
    hello::{Hello, Tag},
    join_secret::{JoinKey, JoinKeys},
};
use crate::{
    cluster::{
        error::ClusterError,
        keys::Identity,
        local_node::LocalNode,
        membership::{MemberStatus, Roster},
        net::client::ClaimedIdentity,
    },
    crypto::random,
    kerberos::Kerberos,
    state::{
        maps::MEMBERS,
        member::{self, Enrolment, Fingerprint, Member},
    },
    store::{StoreError, Txn},
};

pub(in crate::cluster) struct Enroller {
    pub(super) local: Arc<LocalNode>,
    pub(super) identity: Arc<Identity>,
    pub(super) kerberos: Option<Kerberos>,
    pub(super) join_keys: JoinKeys,
    pub(super) challenge_key: [u8; 32],
}

impl Enroller {
    pub(in crate::cluster) fn new(
        local: Arc<LocalNode>,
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

    pub(in crate::cluster) async fn join_secret_fingerprints(
        &self,
    ) -> Result<Vec<Fingerprint>, ClusterError> {
        let keys = self.join_keys.all(self.local.config.get()).await?;
        Ok(keys.iter().map(JoinKey::fingerprint).collect())
    }

    /// Keeps the fingerprints of this node's join secrets in its member record. If the node is
    /// removed as lost, its peers then know which secrets to stop accepting.
    pub(in crate::cluster) async fn publish_join_secrets(self: Arc<Self>) {
        let mut published = None;
        loop {
            let life = self
                .local
                .roster()
                .nodes
                .get(&self.local.id)
                .map(|me| me.member().life());
            let Ok(secrets) = self.join_secret_fingerprints().await else {
                tokio::time::sleep(self.local.interval()).await;
                continue;
            };
            let id = self.local.id.clone();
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
    pub(in crate::cluster::net) fn has_credentials(&self) -> bool {
        self.kerberos.is_some() || !self.local.config.get().secrets.join_secrets.is_empty()
    }

    /// Pins the keys of `peer`, with `voucher` vouching for them. TLS and seeding can pin a node's
    /// first keys, but never replace any.
    pub(in crate::cluster::net) async fn pin(
        &self,
        peer: &ClaimedIdentity,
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

    pub(super) fn hello(&self, challenge: Option<Tag>) -> Hello {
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

    pub(super) async fn usable_join_keys(&self) -> Result<Vec<JoinKey>, ClusterError> {
        let mut keys = self.join_keys.all(self.local.config.get()).await?;
        let roster = self.local.roster();
        keys.retain(|key| !key.is_exposed(&roster));
        Ok(keys)
    }
}

/// Whether an admin seeded this very KEM key, and no signing key with it.
pub(super) fn awaits_proof(roster: &Roster, peer: &ClaimedIdentity) -> bool {
    roster.status(&peer.id) == Some(MemberStatus::Pending)
        && roster
            .pinned(&peer.id)
            .is_some_and(|pinned| pinned.kem == peer.keys.kem)
}

pub(in crate::cluster::net) fn why_enrolment_is_refused(roster: &Roster, id: &str) -> String {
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
