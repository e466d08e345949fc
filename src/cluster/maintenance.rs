//! A node's background work: it keeps its own member record up to date, acts on changes of
//! membership, and purges expired records.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep, timeout};

use super::{
    gossip::Gossip,
    local_node::LocalNode,
    membership::{Allowlist, MemberStatus, Roster},
    quorum::Promotions,
};
use crate::{
    config::Mode,
    state::member::{self, Profile, PublicKeys},
    store::{FORMAT, StoreError},
};

/// The longest pause between passes, and so the longest that a reloaded allowlist goes unnoticed.
const TICK: Duration = Duration::from_secs(1);
const SPACING: Duration = Duration::from_millis(20);
const PURGE_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) struct Maintenance {
    gossip: Arc<Gossip>,
    keys: PublicKeys,
    epoch: u32,
    roster: Option<Arc<Roster>>,
    allowlist: Option<Allowlist>,
    purge_at: Instant,
}

impl Maintenance {
    pub(crate) async fn start(gossip: Arc<Gossip>, keys: PublicKeys) -> Result<(), StoreError> {
        let local = gossip.local.clone();
        let maintenance = Self {
            gossip,
            keys,
            epoch: local.store.memory().epoch(),
            roster: None,
            allowlist: None,
            purge_at: Instant::now(),
        };
        maintenance.describe_self().await?;
        local.spawn(maintenance.run());
        Ok(())
    }

    async fn run(mut self) {
        let local = self.gossip.local.clone();
        loop {
            let changed = local.store.memory().changed();
            if let Err(error) = self.step(&local).await {
                tracing::debug!(%error, "upkeep failed and will be tried again");
                sleep(TICK).await;
            }
            if timeout(TICK, changed).await.is_ok() {
                sleep(SPACING).await;
            }
        }
    }

    async fn step(&mut self, local: &LocalNode) -> Result<(), StoreError> {
        if Instant::now() >= self.purge_at {
            local.store.purge().await?;
            self.purge_at = Instant::now() + PURGE_INTERVAL;
        }
        let epoch = local.store.memory().epoch();
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            self.gossip.refetch_everything();
            self.roster = None;
        }
        let roster = local.roster();
        if (self.roster.as_ref()).is_some_and(|seen| Arc::ptr_eq(seen, &roster)) {
            return Ok(());
        }
        self.gossip.retry_now.notify_waiters();
        if self.allowlist.as_ref() != Some(&roster.allowlist) {
            (self.gossip.refetch_members(roster.allowlist.clone())).await?;
            self.allowlist = Some(roster.allowlist.clone());
        }
        if let Some(promotions) = Promotions::due(&roster).filter(|_| local.mode == Mode::Strict) {
            local.store.write(move |txn| promotions.write(txn)).await?;
        }
        if self.is_misdescribed(&roster) {
            self.describe_self().await?;
            // Two nodes under one id would otherwise overwrite each other as fast as they can.
            sleep(TICK).await;
        }
        self.roster = Some(roster);
        Ok(())
    }

    fn is_misdescribed(&self, roster: &Roster) -> bool {
        roster.nodes.get(&roster.me).is_none_or(|me| {
            me.status != MemberStatus::Removed
                && (me.keys.as_ref() != Some(&self.keys) || me.profile != Some(self.profile()))
        })
    }

    async fn describe_self(&self) -> Result<(), StoreError> {
        let local = &self.gossip.local;
        let (id, keys, profile) = (local.id.clone(), self.keys.clone(), self.profile());
        let describe = local
            .store
            .write(move |txn| member::describe(txn, &id, &keys, &profile));
        describe.await
    }

    fn profile(&self) -> Profile {
        let local = &self.gossip.local;
        Profile {
            issuer: local.config.get().server.issuer.as_str().to_owned(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            mode: local.mode,
            epoch: local.store.memory().epoch(),
            format: Some(FORMAT),
        }
    }
}
