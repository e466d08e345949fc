//! The audit trail's entries for sign-ins, failed sign-ins, and users' changes to their accounts.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use governor::{DefaultDirectRateLimiter, Quota};

use super::web::Visitor;
use crate::cluster::Cluster;
use crate::directory::User;
use crate::state::audit::{self, Event};
use crate::store::Txn;

/// The audit trail is replicated and kept, so a stranger must not be able to fill it.
const AUDITED_FAILURES: Quota = Quota::per_hour(NonZeroU32::new(120).expect("not zero"));

/// An audit event that owns its data, so that it can be sent to the database's writer thread.
#[derive(Clone)]
pub(super) struct AuditEntry {
    node_id: String,
    actor: String,
    action: &'static str,
    address: IpAddr,
    pub(super) detail: String,
}

impl AuditEntry {
    pub(super) fn new(
        cluster: &Cluster,
        visitor: &Visitor,
        username: &str,
        action: &'static str,
        detail: &str,
    ) -> Self {
        Self {
            node_id: cluster.node_id().to_owned(),
            actor: username.to_owned(),
            action,
            address: visitor.address,
            detail: detail.to_owned(),
        }
    }

    pub(super) fn record_change(&self, txn: &mut Txn<'_>) {
        audit::record(txn, self.event(&self.actor));
    }

    pub(super) fn log_change(&self) {
        let (user, action, address) = (&self.actor, self.action, self.address);
        tracing::info!(?user, action, %address, "a user changed their account");
    }

    pub(super) fn record_sign_in(&self, txn: &mut Txn<'_>) {
        audit::record_sign_in(txn, self.event(""));
    }

    fn event<'a>(&'a self, target: &'a str) -> Event<'a> {
        Event {
            node_id: &self.node_id,
            actor: &self.actor,
            action: self.action,
            target,
            address: Some(self.address),
            detail: &self.detail,
        }
    }
}

/// Logs every failed sign-in, and audits as many as the quota allows.
pub(super) struct FailedSignIns {
    cluster: Cluster,
    quota: DefaultDirectRateLimiter,
    count: AtomicU64,
}

impl FailedSignIns {
    pub(super) fn new(cluster: Cluster) -> Self {
        let quota = DefaultDirectRateLimiter::direct(AUDITED_FAILURES);
        let count = AtomicU64::new(0);
        Self {
            cluster,
            quota,
            count,
        }
    }

    pub(super) fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }

    /// An unknown user name is not recorded, because it may be a password typed in the wrong field.
    pub(super) async fn record(&self, visitor: &Visitor, user: Option<&User>, reason: &str) {
        let name = user.map_or("(unknown user)", |user| &user.username);
        tracing::warn!(user = ?name, address = %visitor.address, reason, "sign-in failed");
        self.count.fetch_add(1, Relaxed);
        if self.quota.check().is_err() {
            return;
        }
        let entry = AuditEntry::new(&self.cluster, visitor, name, "session.refuse", reason);
        let write = self
            .cluster
            .store()
            .write(move |txn| entry.record_sign_in(txn));
        if let Err(error) = write.await {
            tracing::error!(%error, "cannot audit a failed sign-in");
        }
    }
}
