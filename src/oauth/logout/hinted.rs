//! The session that an `id_token_hint` names, for a logout that comes without the cookie.
//!
//! Whoever holds an ID token can end the one session in which it was issued. That gives them no
//! access, and it spares the user's other sessions and offline grants.

use serde::{Deserialize, Serialize};

use crate::cluster::{Cluster, Replicas};
use crate::config::Config;
use crate::oauth::error::Result;
use crate::oauth::mint::SessionId;
use crate::oauth::sealed::Sealed;
use crate::oauth::verify::Hint;
use crate::state::client::{Client, SubjectType};
use crate::state::revocation::revoke_session;
use crate::state::session::Session;

#[derive(Serialize, Deserialize)]
pub(super) struct HintedSession {
    pub(super) id: String,
    /// The latest that its horizon can be, for a node that has no record of the session.
    horizon_ms: u64,
}

impl HintedSession {
    pub(super) async fn of(
        cluster: &Cluster,
        config: &Config,
        client: &Client,
        hint: &Hint,
    ) -> Result<Option<Self>> {
        let id = match &hint.kith {
            Some(sealed) => SessionId::open(cluster, sealed).await?.map(|id| id.0),
            None => hint
                .sid
                .clone()
                .filter(|_| client.subject_type == SubjectType::Public),
        };
        // `auth_time` is rounded down, and the session began no later than that sign-in.
        let lifetime_secs = 1 + config.tokens.session_ttl + config.tokens.access_token_ttl;
        let horizon_ms = (hint.auth_time + lifetime_secs) * 1000;
        Ok(id.map(|id| Self { id, horizon_ms }))
    }

    /// `None` if the session is so old that nothing depends on it any more.
    pub(super) async fn end(&self, cluster: &Cluster) -> Result<Option<Replicas>> {
        let record = cluster.store().get::<Session>(&self.id).await?;
        let horizon_ms = record.map_or(self.horizon_ms, |session| session.horizon_ms);
        if horizon_ms <= cluster.store().now_ms() {
            return Ok(None);
        }
        let id = self.id.clone();
        let revoke = cluster.revoke(move |txn| revoke_session(txn, &id, horizon_ms));
        let ((), replicas) = revoke.await?;
        tracing::info!(session = self.id, "signed out by an ID token");
        Ok(Some(replicas))
    }
}
