//! The record of what users do for themselves: sign-ins, failures, and changes to their accounts.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use governor::{DefaultDirectRateLimiter, Quota};

use super::{ApiError, Visitor};
use crate::cluster::{Cluster, Replicas};
use crate::directory::User;
use crate::state::audit::{self, Event};
use crate::store::Txn;

/// The audit trail is replicated and kept, so a stranger must not be able to fill it.
const AUDITED_FAILURES: Quota = Quota::per_hour(NonZeroU32::new(120).expect("not zero"));

/// Something that a user did, to be audited in the commit that does it.
#[derive(Clone)]
pub(crate) struct Deed {
    cluster: Cluster,
    actor: String,
    action: &'static str,
    address: IpAddr,
    detail: String,
}

impl Deed {
    pub(crate) fn new(
        cluster: &Cluster,
        visitor: &Visitor,
        username: &str,
        action: &'static str,
    ) -> Self {
        Self {
            cluster: cluster.clone(),
            actor: username.to_owned(),
            action,
            address: visitor.address,
            detail: String::new(),
        }
    }

    pub(crate) fn detail(self, detail: impl Into<String>) -> Self {
        let detail = detail.into();
        Self { detail, ..self }
    }

    /// Makes a change to the user's own account, on this node and its peers.
    pub(crate) async fn commit<T: Send + 'static>(
        self,
        change: impl FnOnce(&mut Txn<'_>) -> T + Send + 'static,
    ) -> Result<T, ApiError> {
        let (value, _) = self.cluster.commit(self.audited(change)).await?;
        self.log();
        Ok(value)
    }

    /// The same for a change that takes access away.
    pub(crate) async fn revoke<T: Send + 'static>(
        self,
        change: impl FnOnce(&mut Txn<'_>) -> T + Send + 'static,
    ) -> Result<(T, Replicas), ApiError> {
        let outcome = self.cluster.revoke(self.audited(change)).await?;
        self.log();
        Ok(outcome)
    }

    pub(super) fn record_sign_in(&self, txn: &mut Txn<'_>) {
        audit::record_sign_in(txn, self.event(""));
    }

    fn audited<T, F>(&self, change: F) -> impl FnOnce(&mut Txn<'_>) -> T + use<T, F>
    where
        F: FnOnce(&mut Txn<'_>) -> T,
    {
        let deed = self.clone();
        move |txn| {
            audit::record(txn, deed.event(&deed.actor));
            change(txn)
        }
    }

    fn event<'a>(&'a self, target: &'a str) -> Event<'a> {
        Event {
            node_id: self.cluster.node_id(),
            actor: &self.actor,
            action: self.action,
            target,
            address: Some(self.address),
            detail: &self.detail,
        }
    }

    fn log(&self) {
        let (user, action, address) = (&self.actor, self.action, self.address);
        tracing::info!(?user, action, %address, "a user changed their account");
    }
}

/// Logs every failed sign-in, and audits as many as the quota allows.
pub(super) struct Failures {
    cluster: Cluster,
    quota: DefaultDirectRateLimiter,
    count: AtomicU64,
}

impl Failures {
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

    /// A name that belongs to nobody is left out: it may be a password typed in the wrong field.
    pub(super) async fn record(&self, visitor: &Visitor, user: Option<&User>, reason: &str) {
        let name = user.map_or("(unknown user)", |user| &user.username);
        tracing::warn!(user = ?name, address = %visitor.address, reason, "sign-in failed");
        self.count.fetch_add(1, Relaxed);
        if self.quota.check().is_err() {
            return;
        }
        let deed = Deed::new(&self.cluster, visitor, name, "session.refuse").detail(reason);
        let write = self
            .cluster
            .store()
            .write(move |txn| deed.record_sign_in(txn));
        if let Err(error) = write.await {
            tracing::error!(%error, "cannot audit a failed sign-in");
        }
    }
}
