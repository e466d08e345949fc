//! Follows the cluster's wrapping key: pulls new ones, and replaces one that cannot serve.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use tokio::time::{Instant, sleep, timeout};
use uuid::Uuid;
use zeroize::Zeroizing;

use super::{
    ClusterError,
    gossip::{Gossip, PEER_WAIT},
    keyring::{self, Keyring, View},
    network::{Call, Network, Purpose},
};
use crate::{
    crypto::seal::WrappingKey,
    state::{
        user,
        wrapping_key::{self, Lineage},
    },
    store::Txn,
};

/// A first key and a first `admin` rank by these, so a fresh node's lose whatever its clock says.
const HAS_MET_A_PEER: u64 = 1;
pub(super) const IS_IN_USE: u64 = 2;
const ESTABLISHED: &str = "established";

const TICK: Duration = Duration::from_millis(250);
const SPACING: Duration = Duration::from_millis(5);
const FIRST_RETRY: Duration = Duration::from_millis(25);
const LAST_RETRY_OF_OLD_KEYS: Duration = Duration::from_secs(300);

/// After concurrent removals no key will do. The wait lets one that is on its way arrive.
const PATIENCE_FOR_NO_KEY: Duration = Duration::from_secs(1);
/// The node that made the current key may have died before anyone pulled it.
const PATIENCE_FOR_A_LOST_KEY: Duration = Duration::from_secs(30);

pub(super) struct KeyUpkeep {
    pub(super) keyring: Arc<Keyring>,
    pub(super) gossip: Arc<Gossip>,
    pub(super) network: Arc<dyn Network>,
    pub(super) has_made_a_code: AtomicBool,
    pub(super) pull_errors: AtomicU64,
}

/// The keys being sought, and how the search stands.
struct Search {
    current: Option<Uuid>,
    missing: Vec<Uuid>,
    since: Instant,
    retry_at: Instant,
    pause: Duration,
}

impl KeyUpkeep {
    pub(super) async fn run(self: Arc<Self>) {
        let store = &self.keyring.local.store;
        let mut level = store
            .write(|txn| txn.local(ESTABLISHED))
            .await
            .ok()
            .flatten()
            .unwrap_or(0);
        let mut search = Search::new(None, Vec::new());
        loop {
            let changed = store.memory().changed();
            if let Err(error) = self.step(&mut search, &mut level).await {
                tracing::warn!(%error, "could not update the wrapping key");
                sleep(PEER_WAIT).await;
            }
            let pause = match search.missing.is_empty() {
                true => TICK,
                false => search.pause.min(TICK),
            };
            let _ = timeout(pause, changed).await;
            sleep(SPACING).await;
        }
    }

    async fn step(&self, search: &mut Search, level: &mut u64) -> Result<(), ClusterError> {
        let local = &self.keyring.local;
        let (view, now_ms) = (self.keyring.view(), local.store.now_ms());
        let missing = view.missing(now_ms);
        if (search.current, &search.missing) != (view.current, &missing) {
            *search = Search::new(view.current, missing);
        }
        if !search.missing.is_empty() && Instant::now() >= search.retry_at {
            self.pull(&search.missing).await?;
            let longest = view
                .sealing()
                .map_or(local.interval(), |_| LAST_RETRY_OF_OLD_KEYS);
            search.pause = (search.pause * 2).min(longest);
            search.retry_at = Instant::now() + search.pause;
        }
        if view.sealing().is_none() {
            return self.replace_if_hopeless(&view, search.since, *level).await;
        }
        if view.holds_finished_keys(now_ms) {
            self.hold(Vec::new()).await?;
        }
        let met = u64::from(self.gossip.has_caught_up_with_any()) * HAS_MET_A_PEER;
        let reached = met | (u64::from(self.has_made_a_code.load(SeqCst)) * IS_IN_USE);
        if reached & !*level != 0 {
            *level = local
                .store
                .write(move |txn| establish(txn, reached))
                .await?;
        }
        Ok(())
    }

    async fn pull(&self, missing: &[Uuid]) -> Result<(), ClusterError> {
        let mut missing = missing.to_vec();
        for peer in self.gossip.dialled() {
            let call = self.network.call(Call {
                to: &peer,
                relay: None,
                purpose: Purpose::WrappingKey,
                body: &[],
            });
            let Ok(Ok(reply)) = timeout(2 * PEER_WAIT, call).await else {
                self.pull_errors.fetch_add(1, SeqCst);
                continue;
            };
            // A key's id is derived from it, so a peer cannot pass off another as the one sought.
            let mut keys = keyring::decode(&Zeroizing::new(reply)).unwrap_or_default();
            keys.retain(|key| missing.contains(&key.id()));
            missing.retain(|id| keys.iter().all(|key| key.id() != *id));
            if !keys.is_empty() {
                tracing::info!(from = ?peer, "pulled the wrapping key");
                self.hold(keys).await?;
            }
            if missing.is_empty() {
                break;
            }
        }
        Ok(())
    }

    async fn hold(&self, keys: Vec<WrappingKey>) -> Result<(), ClusterError> {
        let keyring = self.keyring.clone();
        let store = &self.keyring.local.store;
        store.write(move |txn| keyring.hold(txn, keys)).await?
    }

    /// Only a node that has been part of the cluster does this, and nobody is signed out by it.
    async fn replace_if_hopeless(
        &self,
        view: &View,
        since: Instant,
        level: u64,
    ) -> Result<(), ClusterError> {
        let local = &self.keyring.local;
        let (current, keyring) = (view.current, self.keyring.clone());
        let patience = current.map_or(PATIENCE_FOR_NO_KEY, |_| PATIENCE_FOR_A_LOST_KEY);
        let belongs = level & HAS_MET_A_PEER != 0 || current.is_none();
        if since.elapsed() < patience || !belongs || !local.has_started() {
            return Ok(());
        }
        let replace = local.store.write(move |txn| {
            let lineage = Lineage::read_in(txn);
            if lineage.current() != current || keyring.view().sealing().is_some() {
                return Ok(());
            }
            tracing::warn!("no usable wrapping key can be had; making a new one");
            keyring.rotate(txn, &lineage, WrappingKey::generate(), true)
        });
        replace.await?
    }
}

/// Notes how far this node has come, on the first key and the first `admin` that it now follows.
pub(super) fn establish(txn: &mut Txn<'_>, reached: u64) -> u64 {
    let before: u64 = txn.local(ESTABLISHED).unwrap_or(0);
    let level = before | reached;
    if level != before {
        txn.set_local(ESTABLISHED, &level);
        wrapping_key::establish(txn, level);
        user::settle_admin(txn, level);
    }
    level
}

impl Search {
    fn new(current: Option<Uuid>, missing: Vec<Uuid>) -> Self {
        let now = Instant::now();
        Self {
            current,
            missing,
            since: now,
            retry_at: now,
            pause: FIRST_RETRY,
        }
    }
}
