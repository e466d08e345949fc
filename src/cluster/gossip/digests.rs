//! Comparing the whole state with a peer's, to find what the cursors have missed.

use std::sync::atomic::Ordering::SeqCst;

use tokio::time::Instant;

use super::{
    link::Link,
    message::{Buckets, Digest},
    pages::{self, MEMBERS_BUCKET},
    state::{CachedDigest, Gossip},
};
use crate::store::StoreError;

/// Allows for the time that it takes to compute and send a digest. Cut-offs are multiples of it, so
/// that links which compare at about the same time share one scan.
const CUTOFF_MARGIN_MS: u64 = 60_000;

impl Gossip {
    pub(super) fn cutoff_ms(&self, peer: &str) -> u64 {
        let ahead_ms = self.link(peer, |link| link.health.skew_ms.unwrap_or(0).max(0));
        let latest_ms = (self.local.store.now_ms()).saturating_add(ahead_ms.unsigned_abs());
        (latest_ms.div_ceil(CUTOFF_MARGIN_MS) + 1).saturating_mul(CUTOFF_MARGIN_MS)
    }

    /// Returns a digest only if the peer has every change up to `head` and nothing was written
    /// during the scan. Otherwise it would differ from the peer's though nothing is wrong.
    pub(super) async fn digest_if_unchanged(
        &self,
        peer: &str,
        head: u64,
        cutoff_ms: u64,
    ) -> Result<Option<Digest>, StoreError> {
        let (store, scope) = (&self.local.store, self.scope(peer));
        let settled = self.link(peer, |link| {
            link.peer_status.as_ref().map(|status| status.settled)
        });
        if settled < Some(head) {
            return Ok(None);
        }
        let (of, mut last) = ((head, cutoff_ms, scope), self.last_digest.lock().await);
        let stands_still = || store.memory().head() == head;
        if stands_still() && last.as_ref().is_none_or(|cached| cached.of != of) {
            let digest = store.read(move |rows| pages::digest(rows, cutoff_ms, scope));
            let digest = digest.await?;
            *last = Some(CachedDigest { of, digest });
        }
        let cached = last
            .as_ref()
            .filter(|cached| cached.of == of && stands_still());
        Ok(cached.map(|cached| cached.digest.clone()))
    }

    pub(super) fn found_drift(&self, peer: &str, link: &mut Link, buckets: Buckets, now: Instant) {
        link.compared_digests(buckets, now);
        self.counters.digests_compared.fetch_add(1, SeqCst);
        if buckets & !MEMBERS_BUCKET != 0 {
            let buckets = buckets.count_ones();
            tracing::warn!(
                ?peer,
                buckets,
                "the state differs from a peer's; mending it"
            );
            self.counters.drifts_found.fetch_add(1, SeqCst);
        }
    }
}
