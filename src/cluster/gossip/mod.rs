//! Keeps this node's state in step with its peers'.
//!
//! A node pushes its own writes at once, from memory. Rounds pull from the change sequence on disk
//! and repair what a push missed. Digests catch what both missed.

mod backlog;
mod digests;
mod exchange;
mod link;
mod message;
mod pace;
mod pages;
mod routing;
mod scope;
mod told;

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::{sync::Notify, time::Instant};

pub(super) use pages::Incoming;
pub(super) use routing::Patience;
pub(super) use scope::Scope;

use super::{
    local::{Local, wait_until},
    network::{CallError, Network},
    roster::Allowlist,
};
use crate::{
    crdt::cbor,
    store::{Run, StoreError},
};
use backlog::Source;
use link::{Link, Now, Step};
use pace::Pace;

/// The longest that a request waits for peers to acknowledge a write or to answer a pull.
pub(super) const PEER_WAIT: Duration = Duration::from_secs(1);

pub(super) struct Gossip {
    pub(super) local: Arc<Local>,
    pub(super) counters: Counters,
    /// Fires after each exchange, whatever its outcome.
    pub(super) progress: Notify,
    /// Fires when a peer that was down gets in touch, or anything else makes a retry worth while.
    pub(super) returned: Notify,
    network: Arc<dyn Network>,
    links: Mutex<BTreeMap<String, Link>>,
    source: Mutex<Option<Source>>,
    last_digest: tokio::sync::Mutex<Option<digests::Made>>,
    wake: Notify,
    serial: AtomicU64,
    awaited: AtomicU64,
    pull_requests: AtomicU64,
}

#[derive(Default)]
pub(super) struct Counters {
    pub(super) rounds_completed: AtomicU64,
    pub(super) rounds_skipped: AtomicU64,
    pub(super) pushes: AtomicU64,
    pub(super) full_states: AtomicU64,
    pub(super) digests_compared: AtomicU64,
    pub(super) drifts_found: AtomicU64,
}

/// One node's view of its link to another.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LinkReport {
    pub(crate) peer: String,
    pub(crate) up: bool,
    /// False if only the peer dials.
    pub(crate) dialled: bool,
    pub(crate) last_sync_ms: Option<u64>,
    /// How long the peer has lacked a write of this node's, or been out of reach.
    pub(crate) lag_ms: u64,
    /// How far the peer's clock is ahead.
    pub(crate) skew_ms: Option<i64>,
    pub(crate) error: Option<String>,
}

impl Gossip {
    pub(super) fn new(local: Arc<Local>, network: Arc<dyn Network>) -> Arc<Self> {
        Arc::new(Self {
            local,
            counters: Counters::default(),
            progress: Notify::new(),
            returned: Notify::new(),
            network,
            links: Mutex::default(),
            source: Mutex::default(),
            last_digest: tokio::sync::Mutex::default(),
            wake: Notify::new(),
            serial: AtomicU64::new(1),
            awaited: AtomicU64::new(0),
            pull_requests: AtomicU64::new(0),
        })
    }

    /// Pushes to and pulls from `peer` until an exchange fails. One caller for each peer at a time.
    pub(super) async fn keep_in_step(&self, peer: &str) -> CallError {
        if let Err(error) = self.meet(peer).await {
            return error.into();
        }
        self.link(peer, |link| link.dialled = true);
        let memory = self.local.store.memory();
        loop {
            let (wrote, woken) = (memory.wrote(), self.wake.notified());
            let pace = Pace::of(
                peer,
                &self.local.id,
                &self.links.lock(),
                self.local.random(),
            );
            let other_source = self.source().filter(|source| source.peer != peer);
            let now = Now {
                me: &self.local.id,
                pace,
                other_source_until: other_source.map(|source| source.until),
                instant: Instant::now(),
                interval: self.local.interval(),
                head: memory.head(),
                own_head: memory.own_head(),
                awaited: self.awaited.load(SeqCst),
                pull_requests: self.pull_requests.load(SeqCst),
            };
            match self.link(peer, |link| link.next_step(now)) {
                Step::Send(plan) => {
                    if let Err(error) = self.exchange(peer, plan).await {
                        self.note_failure(peer, &error.to_string());
                        return error;
                    }
                }
                Step::SkipRound => _ = self.counters.rounds_skipped.fetch_add(1, SeqCst),
                Step::WaitUntil(at) => tokio::select! {
                    biased;
                    () = wrote => {}
                    () = woken => {}
                    () = tokio::time::sleep_until(at) => {}
                },
            }
        }
    }

    /// Waits until each direct peer that is up holds this node's writes through `seq`, or for
    /// `limit`. Returns the peers that do.
    pub(super) async fn replicate(&self, seq: u64, limit: Duration) -> Vec<String> {
        self.awaited.fetch_max(seq, SeqCst);
        self.wake.notify_waiters();
        let holds = |link: &Link| link.up && link.acked() >= seq;
        wait_until(&self.progress, limit, || self.all_direct(holds)).await;
        let links = self.links.lock();
        let holders = links.iter().filter(|(_, link)| holds(link));
        holders.map(|(id, _)| id.clone()).collect()
    }

    /// Pulls from each direct peer that is up, for one second at most. Callers share the pulls.
    pub(super) async fn catch_up(&self) {
        let request = self.pull_requests.fetch_add(1, SeqCst) + 1;
        self.wake.notify_waiters();
        let pulled = || self.all_direct(|link| link.pulled >= request);
        wait_until(&self.progress, PEER_WAIT, pulled).await;
    }

    pub(super) fn has_caught_up_with(&self, peer: &str) -> bool {
        self.links.lock().get(peer).is_some_and(|l| l.caught_up)
    }

    pub(super) fn has_caught_up_with_any(&self) -> bool {
        self.links.lock().values().any(|link| link.caught_up)
    }

    pub(super) fn last_sync_ms(&self, peer: &str) -> Option<u64> {
        self.links.lock().get(peer)?.health.last_sync_ms
    }

    /// The dialled peers, those that are up first.
    pub(super) fn dialled(&self) -> Vec<String> {
        let links = self.links.lock();
        let mut dialled: Vec<_> = links.iter().filter(|(_, link)| link.dialled).collect();
        dialled.sort_by_key(|(_, link)| !link.up);
        dialled.into_iter().map(|(id, _)| id.clone()).collect()
    }

    /// The direct peers that do not dial this node, each with its run.
    pub(super) fn only_dialled(&self) -> Vec<(String, Run)> {
        let links = self.links.lock();
        let direct = links.iter().filter(|(_, link)| link.is_direct());
        let passive = direct.filter_map(|(id, link)| {
            let told = link.told.as_ref().filter(|told| !told.dials_us)?;
            Some((id.clone(), told.run))
        });
        passive.collect()
    }

    pub(super) fn note_failure(&self, peer: &str, error: &str) {
        if let Some(link) = self.links.lock().get_mut(peer) {
            link.failed(error.to_owned(), self.local.store.now_ms());
        }
        self.give_up_source(peer);
        self.progress.notify_waiters();
    }

    /// This node no longer dials `peer`.
    pub(super) fn hang_up(&self, peer: &str) {
        if let Some(link) = self.links.lock().get_mut(peer) {
            (link.dialled, link.up) = (false, false);
        }
        self.progress.notify_waiters();
    }

    /// Asks every peer for all that it holds, for a node that may have dropped records too early.
    pub(super) fn refetch_everything(&self) {
        self.want_of_all(message::Buckets::MAX);
    }

    /// Asks again for the members' entries if any were dropped under an allowlist since changed.
    pub(super) async fn refetch_members(&self, allowlist: Allowlist) -> Result<(), StoreError> {
        let changed = self.local.store.write(move |txn| {
            let then: Option<Allowlist> = txn.local(pages::DROPPED_UNDER).flatten();
            let changed = then.is_some_and(|then| then != allowlist);
            if changed {
                txn.set_local(pages::DROPPED_UNDER, &None::<Allowlist>);
            }
            changed
        });
        if changed.await? {
            for (id, _) in self.local.roster().others() {
                self.meet(id).await?;
            }
            self.want_of_all(pages::MEMBERS_BUCKET);
        }
        Ok(())
    }

    pub(super) fn report(&self) -> Vec<LinkReport> {
        let (now_ms, roster) = (self.local.store.now_ms(), self.local.roster());
        let links = self.links.lock();
        let reports = roster.others().filter_map(|(id, _)| {
            let link = links.get(id).filter(|l| l.dialled || l.told.is_some())?;
            let health = link.health.clone();
            // A peer that only dials in is never seen to fail, but it would not stay silent.
            let silent_ms = now_ms.saturating_sub(health.last_sync_ms.unwrap_or(0));
            let patience_ms = 3 * self.local.interval().as_millis() as u64;
            Some(LinkReport {
                peer: id.to_owned(),
                up: link.up && (link.dialled || silent_ms < patience_ms),
                dialled: link.dialled,
                last_sync_ms: health.last_sync_ms,
                lag_ms: now_ms.saturating_sub(health.behind_since_ms.unwrap_or(now_ms)),
                skew_ms: health.skew_ms,
                error: health.error,
            })
        });
        reports.collect()
    }

    fn want_of_all(&self, buckets: message::Buckets) {
        for link in self.links.lock().values_mut() {
            link.want(buckets);
        }
        self.wake.notify_waiters();
    }

    fn all_direct(&self, test: impl Fn(&Link) -> bool) -> bool {
        let links = self.links.lock();
        links.values().filter(|link| link.is_direct()).all(test)
    }

    /// Reads the stored cursor for a peer that this run has had no link to yet.
    async fn meet(&self, peer: &str) -> Result<(), StoreError> {
        if self.links.lock().contains_key(peer) {
            return Ok(());
        }
        let name = self.local.store.memory().cursor_name(peer);
        let stored = self.local.store.read(move |rows| rows.local(&name)).await?;
        let cursor = stored.and_then(|bytes| cbor::decode(&bytes).ok());
        let link = || Link::new(cursor, Instant::now());
        self.links.lock().entry(peer.into()).or_insert_with(link);
        Ok(())
    }

    fn link<T>(&self, peer: &str, act: impl FnOnce(&mut Link) -> T) -> T {
        let mut links = self.links.lock();
        match links.get_mut(peer) {
            Some(link) => act(link),
            None => act((links.entry(peer.into())).or_insert(Link::new(None, Instant::now()))),
        }
    }
}

#[cfg(any(test, fuzzing))]
pub(super) fn entries_in(plain: &[u8]) -> Vec<crate::store::Entry> {
    let Ok(message::Sync { page, mend, .. }) = cbor::decode(plain) else {
        return Vec::new();
    };
    let lists = [page.map(|page| page.entries), mend.map(|mend| mend.entries)];
    lists.into_iter().flatten().flatten().collect()
}
