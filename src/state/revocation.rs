//! Revocations, and the one check of everything that a credential depends on.
//!
//! A revocation can be dropped once every token that it could affect has expired. That time is
//! called the horizon. A session or a grant fixes its horizon when it begins, and none of its
//! tokens is valid for longer.

use serde::{Deserialize, Serialize};

use super::maps::{CLIENTS, REVOKED_GRANTS, REVOKED_SESSIONS, REVOKED_SUBJECTS, REVOKED_TOKENS};
use super::withdrawal::{self, Withdrawals};
use super::{file_client, made_at_ms};
use crate::{
    crdt::{Cell, Record, Stamp},
    store::{Map, Store, Txn},
};

/// The client, user, session, grant and token that a credential depends on. A cookie, code or token
/// carries this, and is refused once any of them is deleted or revoked.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Dependencies {
    /// The client's id and creation stamp. For a client from the configuration file, the stamp is
    /// [`Stamp::ZERO`].
    #[serde(rename = "c", default, skip_serializing_if = "Option::is_none")]
    pub(crate) client: Option<(String, Stamp)>,
    /// For a client from the configuration file, how often its id had been removed and used again.
    /// This is a separate field because the first release accepts such a client only with
    /// [`Stamp::ZERO`], and ignores fields that it does not know.
    #[serde(rename = "l", default, skip_serializing_if = "is_zero")]
    pub(crate) file_life: u64,
    /// The times that the user had removed this client's access before the grant began. Any other
    /// withdrawal revokes the credential.
    #[serde(rename = "w", default, skip_serializing_if = "Option::is_none")]
    pub(crate) withdrawals: Option<Withdrawals>,
    #[serde(rename = "u", default, skip_serializing_if = "Option::is_none")]
    pub(crate) subject: Option<Subject>,
    /// `None` for a credential that outlives its session, such as an offline refresh token.
    #[serde(rename = "s", default, skip_serializing_if = "Option::is_none")]
    pub(crate) session: Option<String>,
    #[serde(rename = "g", default, skip_serializing_if = "Option::is_none")]
    pub(crate) grant: Option<String>,
    #[serde(rename = "t", default, skip_serializing_if = "Option::is_none")]
    pub(crate) token: Option<String>,
}

/// A user, with the "sign out everywhere" revocations that the node already knew when the session
/// began. Any other revocation of the user ends the session, so no clocks need to be compared.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Subject {
    #[serde(rename = "i")]
    pub(crate) sub: String,
    /// The latest revocation made by each node, under that node's epoch.
    #[serde(rename = "r", default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) seen: Vec<(u32, u64)>,
}

/// Why a credential is refused. Nodes send this to each other when they vote on a code, so a member
/// of an earlier release could not read a new variant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Revoked {
    #[error("the client was deleted")]
    Client,
    #[error("the user was signed out everywhere")]
    Subject,
    #[error("the session has ended")]
    Session,
    #[error("the grant was revoked")]
    Grant,
    #[error("the token was revoked")]
    Token,
}

impl Dependencies {
    /// Fails if this node knows that any dependency is revoked. It reads memory only, so a
    /// revocation that has not reached this node yet has no effect.
    pub(crate) fn check(&self, store: &Store) -> Result<(), Revoked> {
        let memory = store.memory();
        let listed = |map: Map, id: &Option<String>| {
            (id.as_deref()).is_some_and(|id| memory.peek(map, id, |_| ()).is_some())
        };
        if self.has_client_ended(store) {
            Err(Revoked::Client)
        } else if (self.subject.as_ref()).is_some_and(|subject| subject.is_revoked(store)) {
            Err(Revoked::Subject)
        } else if listed(REVOKED_SESSIONS, &self.session) {
            Err(Revoked::Session)
        } else if listed(REVOKED_GRANTS, &self.grant) || self.is_withdrawn(store) {
            Err(Revoked::Grant)
        } else if listed(REVOKED_TOKENS, &self.token) {
            Err(Revoked::Token)
        } else {
            Ok(())
        }
    }

    fn has_client_ended(&self, store: &Store) -> bool {
        match &self.client {
            None => false,
            Some((id, Stamp::ZERO)) => self.file_life < file_client::life(store, id),
            Some((id, life)) => {
                (store.memory()).peek(CLIENTS, id, |held| has_ended(*life, held)) == Some(true)
            }
        }
    }

    fn is_withdrawn(&self, store: &Store) -> bool {
        let (Some((client_id, _)), Some(Subject { sub, .. })) = (&self.client, &self.subject)
        else {
            return false;
        };
        match &self.withdrawals {
            Some(seen) => seen.are_outdated(store, sub, client_id),
            None => (self.grant.as_deref().and_then(made_at_ms))
                .is_some_and(|began_ms| withdrawal::is_any_since(store, sub, client_id, began_ms)),
        }
    }
}

impl Subject {
    /// The subject for a session that begins now on this node.
    pub(crate) fn now(store: &Store, sub: &str) -> Self {
        let held = store.memory().peek(REVOKED_SUBJECTS, sub, Record::clone);
        Self::after(sub, held.as_ref())
    }

    /// A subject that is not affected by the revocations in `held`.
    pub(super) fn after(sub: &str, held: Option<&Record>) -> Self {
        Self {
            sub: sub.to_owned(),
            seen: held.into_iter().flat_map(revocations).collect(),
        }
    }

    pub(super) fn has_seen(&self, held: &Record) -> bool {
        revocations(held).all(|(epoch, time)| self.seen.iter().any(|s| s.0 == epoch && s.1 >= time))
    }

    fn is_revoked(&self, store: &Store) -> bool {
        let has_seen = |held: &Record| self.has_seen(held);
        store.memory().peek(REVOKED_SUBJECTS, &self.sub, has_seen) == Some(false)
    }
}

pub(crate) fn revoke_token(txn: &mut Txn<'_>, jti: &str, expires_at_ms: u64) {
    txn.merge(REVOKED_TOKENS, jti, Record::expiring(expires_at_ms));
}

pub(crate) fn revoke_grant(txn: &mut Txn<'_>, grant_id: &str, horizon_ms: u64) {
    txn.merge(REVOKED_GRANTS, grant_id, Record::expiring(horizon_ms));
}

pub(crate) fn revoke_session(txn: &mut Txn<'_>, session_id: &str, horizon_ms: u64) {
    txn.merge(REVOKED_SESSIONS, session_id, Record::expiring(horizon_ms));
}

/// Signs a user out everywhere. It ends each session, with its grants, that began on a node which
/// had not yet received this revocation.
///
/// The record never expires, because a node that is cut off may keep starting such sessions for any
/// length of time.
pub(crate) fn revoke_subject(txn: &mut Txn<'_>, sub: &str) {
    let stamp = txn.stamp();
    let cell = Cell::latest(stamp, &()).ranked(stamp.time());
    let record = Record::default().with(txn.epoch().to_string(), cell);
    txn.merge(REVOKED_SUBJECTS, sub, record);
}

fn revocations(record: &Record) -> impl Iterator<Item = (u32, u64)> {
    (record.cells("")).filter_map(|(epoch, cell)| Some((epoch.parse().ok()?, cell.rank())))
}

fn has_ended(life: Stamp, held: &Record) -> bool {
    held.life() > life || (held.life() == life && held.is_deleted())
}

fn is_zero(number: &u64) -> bool {
    *number == 0
}
