//! Browser sessions, as they are listed for their user and for administrators.
//!
//! The cookie alone proves a session, so a node accepts one whose record has not arrived yet.
//! Ending a session writes a revocation. The session's record stays until it expires, but is no
//! longer listed.

use serde::{Deserialize, Serialize};

use super::maps::{REVOKED_SESSIONS, REVOKED_SUBJECTS, SESSIONS};
use super::revocation::{Dependencies, Subject, revoke_session};
use crate::crdt::Record;
use crate::store::{Entity, Map, Store, StoreError, Stored, Txn};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Session {
    pub(crate) subject: Subject,
    pub(crate) username: String,
    pub(crate) began_at_ms: u64,
    pub(crate) expires_at_ms: u64,
    /// No token that depends on the session is valid after this.
    pub(crate) horizon_ms: u64,
    /// How the user last signed in (RFC 8176).
    pub(crate) amr: Vec<String>,
    pub(crate) address: String,
    pub(crate) user_agent: String,
    pub(crate) node_id: String,
    /// The id and the horizon of each session whose cookie this one's replaced. Signing out ends
    /// them too.
    #[serde(default)]
    pub(crate) replaced: Vec<(String, u64)>,
}

impl Entity for Session {
    const MAP: Map = SESSIONS;
}

/// Up to `limit` sessions that have not ended and that `keep` accepts, oldest first, after the
/// session whose id is `after`.
pub(crate) async fn list(
    store: &Store,
    after: &str,
    limit: usize,
    keep: impl Fn(&Stored<Session>) -> bool + Send + 'static,
) -> Result<Vec<Stored<Session>>, StoreError> {
    let revocations = store.clone();
    let wanted = move |session: &_| keep(session) && is_live(&revocations, session);
    store.list(after, limit, wanted).await
}

/// Up to `limit` of one user's sessions that have not ended, oldest first.
pub(crate) async fn of_user(
    store: &Store,
    sub: &str,
    limit: usize,
) -> Result<Vec<Stored<Session>>, StoreError> {
    let (revocations, own) = (store.clone(), sub.to_owned());
    let wanted = move |session: &Stored<Session>| {
        session.subject.sub == own && is_live(&revocations, session)
    };
    store.list_of(sub, limit, wanted).await
}

pub(super) fn owner(record: &Record) -> Option<String> {
    Some(record.value::<Subject>("subject")?.sub)
}

/// The session with this id, unless it has ended.
pub(crate) async fn find(store: &Store, id: &str) -> Result<Option<Stored<Session>>, StoreError> {
    let session = store.get(id).await?;
    Ok(session.filter(|session| is_live(store, session)))
}

/// Ends a session and what depends on it. False if this node has no record of it.
pub(crate) fn end(txn: &mut Txn<'_>, id: &str) -> bool {
    let session = txn.get::<Session>(id);
    session
        .map(|session| revoke_session(txn, id, session.horizon_ms))
        .is_some()
}

/// Whether a session is still live, checked inside a write. [`Dependencies::check`] is not enough
/// there, because memory does not show the earlier writes of the same commit.
pub(crate) fn is_live_in(txn: &Txn<'_>, id: &str, subject: &Subject) -> bool {
    let record = txn
        .record(REVOKED_SUBJECTS, &subject.sub)
        .unwrap_or_default();
    txn.record(REVOKED_SESSIONS, id).is_none() && subject.has_seen(&record)
}

/// The subject for a session that must survive the user's revocations so far, including those in
/// this write. A later revocation ends it.
pub(crate) fn subject_in(txn: &Txn<'_>, sub: &str) -> Subject {
    Subject::after(sub, txn.record(REVOKED_SUBJECTS, sub).as_ref())
}

pub(crate) fn dependencies(id: &str, subject: &Subject) -> Dependencies {
    Dependencies {
        subject: Some(subject.clone()),
        session: Some(id.to_owned()),
        ..Dependencies::default()
    }
}

fn is_live(store: &Store, session: &Stored<Session>) -> bool {
    dependencies(&session.key, &session.subject)
        .check(store)
        .is_ok()
}
