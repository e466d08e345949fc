//! The promise to tell a client when a session ends (OIDC Back-Channel Logout).
//!
//! It is written when the client gets its tokens, and deleted once the client has been told. Every
//! node holds it, so any of them can keep the promise, also after a restart.

use serde::{Deserialize, Serialize};

use super::maps::LOGOUT_NOTICES;
use super::revocation::Dependencies;
use crate::store::{Entity, Map, Txn};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LogoutNotice {
    /// The client, the user and the session.
    #[serde(rename = "standing")]
    pub(crate) dependencies: Dependencies,
    pub(crate) issuer: String,
    /// The node that sends it, unless another finds it left undone.
    pub(crate) node_id: String,
    #[serde(default)]
    pub(crate) failures: u32,
    #[serde(default)]
    pub(crate) retry_at_ms: u64,
}

impl Entity for LogoutNotice {
    const MAP: Map = LOGOUT_NOTICES;
}

impl LogoutNotice {
    /// Kept until `horizon_ms`, when nodes forget whether the session was ended or just expired.
    pub(crate) fn promise(&self, txn: &mut Txn<'_>, horizon_ms: u64) {
        let (Some(session), Some((client, _))) =
            (&self.dependencies.session, &self.dependencies.client)
        else {
            return;
        };
        let key = format!("{session}/{client}");
        if txn
            .get::<Self>(&key)
            .is_none_or(|held| held.dependencies != self.dependencies)
        {
            txn.insert(&key, self, Some(horizon_ms));
        }
    }
}
