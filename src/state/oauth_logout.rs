//! A pending notice to a client that a session has ended (OIDC Back-Channel Logout).
//!
//! It is written when the client gets its tokens, and deleted once the client has been notified.
//! Every node stores it, so any of them can send it, even after a restart.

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
    /// The node that is to send the notice. Another node takes over if it does not.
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
    /// Stores the notice until `horizon_ms`. After that, nodes no longer know whether the session
    /// was ended or simply expired.
    pub(crate) fn schedule(&self, txn: &mut Txn<'_>, horizon_ms: u64) {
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
