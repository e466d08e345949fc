//! What the session cookie holds. It is enough for a node that has not yet received the session's
//! record.

use serde::{Deserialize, Serialize};

use super::auth_time::AuthTime;
use crate::directory::Proof;
use crate::state::revocation::Subject;

/// A session's id, and the time until which its revocation must last.
pub(super) type SessionRef = (String, u64);

#[derive(Serialize, Deserialize)]
pub(super) struct CookiePayload {
    pub(super) id: String,
    pub(super) subject: Subject,
    pub(super) auth_time_ms: u64,
    pub(super) expires_at_ms: u64,
    pub(super) horizon_ms: u64,
    pub(super) fresh_at_ms: u64,
    pub(super) amr: Vec<String>,
    /// The sessions whose cookies this one replaced, oldest first. Signing out ends them too. A
    /// cookie of the first release has no such field.
    #[serde(default)]
    pub(super) replaced: Option<Vec<SessionRef>>,
}

impl CookiePayload {
    /// Corrects a cookie from the first release, which used the start of the session as
    /// `auth_time`. That is wrong for a Kerberos ticket or an external provider, so their time
    /// becomes unknown.
    pub(super) fn upgraded(mut self) -> Self {
        let is_ticket_or_upstream = [Proof::Kerberos, Proof::Upstream]
            .iter()
            .any(|proof| self.amr == proof.amr());
        if self.replaced.is_none() && is_ticket_or_upstream {
            self.auth_time_ms = AuthTime::Unknown.unix_ms(self.auth_time_ms);
            self.fresh_at_ms = self.auth_time_ms;
        }
        self
    }

    /// Every session that signing out with this cookie ends, oldest first.
    pub(super) fn into_sessions(self) -> Vec<SessionRef> {
        let mut sessions = self.replaced.unwrap_or_default();
        sessions.push((self.id, self.horizon_ms));
        sessions
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_cookie_of_the_first_release_keeps_its_time_only_if_kith_saw_the_user_act() {
        for (method, expected_ms) in [("pwd", 5000), ("kerberos", 1000), ("fed", 1000)] {
            let cookie = json!({
                "id": "a", "subject": { "i": "b" }, "amr": [method],
                "auth_time_ms": 5000, "fresh_at_ms": 5000, "expires_at_ms": 8000, "horizon_ms": 9000,
            });
            let mut cbor = Vec::new();
            ciborium::into_writer(&cookie, &mut cbor).unwrap();
            let sealed = ciborium::from_reader::<CookiePayload, _>(&cbor[..])
                .unwrap()
                .upgraded();
            assert_eq!([sealed.auth_time_ms, sealed.fresh_at_ms], [expected_ms; 2]);
        }
    }
}
