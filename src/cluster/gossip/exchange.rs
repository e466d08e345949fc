//! One exchange, from either side: compose a message, and take one in.

use std::sync::atomic::Ordering::SeqCst;

use tokio::time::Instant;

use super::{
    Gossip,
    link::{Link, Plan, Push},
    message::{Buckets, Digest, Page, Position, Span, Sync},
    pages::{self, Incoming, MEMBERS_BUCKET, Offer, PAGE_BYTES, Scope, Unmerged},
};
use crate::{
    cluster::network::{Call, CallError, Purpose, Rejection},
    crdt::cbor,
    store::{Cursor, StoreError},
};

const EXCHANGE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);

/// Room for the time that a digest takes to make and to send.
const CUTOFF_MARGIN_MS: u64 = 60_000;

const SKEW_WARNING_MS: u64 = 30_000;

impl Gossip {
    pub(super) async fn exchange(&self, peer: &str, plan: Plan) -> Result<(), CallError> {
        let pull_requests = self.pull_requests.load(SeqCst);
        let memory = self.local.store.memory();
        let (head, run) = (memory.head(), self.link(peer, |link| link.run()));
        let mut request = self.compose(peer, plan, false).await?;
        if plan.digest {
            let ahead_ms = self.link(peer, |link| link.health.skew_ms.unwrap_or(0).max(0));
            let cutoff_ms = request.now_ms + ahead_ms.unsigned_abs() + CUTOFF_MARGIN_MS;
            request.digest = self.digest_if_unchanged(peer, head, cutoff_ms).await?;
        }
        if !request.pull
            && request.page.is_none()
            && request.want.is_none()
            && request.mend.is_none()
        {
            return Ok(());
        }

        let body = cbor::encode(&request);
        let call = self.network.call(Call {
            to: peer,
            relay: None,
            purpose: Purpose::Sync,
            body: &body,
        });
        let reply = tokio::time::timeout(EXCHANGE_TIMEOUT, call).await;
        let reply: Sync = cbor::decode(&reply.map_err(|_| CallError::Timeout)??)?;
        // Digests of two different moments differ for no reason.
        let stood_still = memory.head() == head && run == Some(reply.run);
        let drift = reply.drift.filter(|_| stood_still);
        let complete = self.take_in(peer, reply).await?;

        let now = Instant::now();
        self.link(peer, |link| {
            link.succeeded(now);
            link.failed_routes.retain(|hop| hop != peer);
            if plan.pull {
                link.pulled(complete, pull_requests);
            }
            match drift {
                Some(buckets) => self.found_drift(peer, link, buckets, now),
                None if plan.digest => link.postpone_digest(now),
                None => {}
            }
        });
        let counter = match plan.pull {
            true => &self.counters.rounds_completed,
            false => &self.counters.pushes,
        };
        counter.fetch_add(1, SeqCst);
        self.progress.notify_waiters();
        Ok(())
    }

    pub(in crate::cluster) async fn answer(
        &self,
        peer: &str,
        body: &[u8],
    ) -> Result<Vec<u8>, Rejection> {
        let mut request: Sync = cbor::decode(body)?;
        let (pull, theirs) = (request.pull, request.digest.take());
        let with_position = request.position.is_some();
        self.meet(peer).await?;
        self.link(peer, |link| link.want(request.drift.unwrap_or(0)));
        // A peer that is back is owed every write from before the page that it is about to get.
        if self.link(peer, |link| !std::mem::replace(&mut link.up, true)) {
            self.returned.notify_waiters();
        }
        self.take_in(peer, request).await?;

        let head = self.local.store.memory().head();
        let plan = Plan {
            pull: with_position,
            push: pull.then_some(Push::Changes),
            digest: false,
        };
        let mut reply = self.compose(peer, plan, true).await?;
        let lacks_nothing = reply.page.as_ref().is_some_and(|page| {
            page.entries.is_empty() && matches!(page.span, Span::Changes { more: false, .. })
        });
        if let Some(theirs) = theirs.filter(|d| lacks_nothing && d.cutoff_ms >= reply.now_ms)
            && let Some(ours) = self
                .digest_if_unchanged(peer, head, theirs.cutoff_ms)
                .await?
        {
            reply.drift = Some(ours.differences(&theirs));
            self.link(peer, |link| link.compared_digests(0, Instant::now()));
        }
        self.progress.notify_waiters();
        Ok(cbor::encode(&reply))
    }

    /// In a reply, `plan.pull` only asks that this node's position be stated.
    async fn compose(&self, peer: &str, plan: Plan, as_reply: bool) -> Result<Sync, StoreError> {
        let (store, scope) = (&self.local.store, self.scope(peer));
        let memory = store.memory();
        let page = match plan.push {
            Some(Push::Own) => self.own_page(peer, scope),
            Some(Push::Changes) => self.changes_page(peer, scope, as_reply).await?,
            None => None,
        };
        let mend = match self.link(peer, |link| link.told.as_mut()?.want.take()) {
            Some(want) => {
                let (run, seq) = (memory.run(), memory.resume_after(want.after));
                let read =
                    store.read(move |rows| pages::mend(rows, want, Cursor { run, seq }, scope));
                Some(read.await?)
            }
            None => None,
        };

        let drift = self.link(peer, |link| link.drift.take_if(|_| !as_reply));
        let links = self.links.lock();
        let link = links.get(peer);
        let position = (plan.pull || plan.push == Some(Push::Changes)).then(|| Position {
            cursor: link.and_then(|link| link.cursor),
            marks: links.values().filter_map(|link| link.mark).collect(),
        });
        let direct = links.iter().filter(|(_, link)| link.is_direct());
        Ok(Sync {
            run: memory.run(),
            serial: self.serial.fetch_add(1, SeqCst),
            now_ms: memory.now_ms(),
            mode: self.local.mode,
            reaches: direct.map(|(id, _)| id.clone()).collect(),
            dials_you: link.is_some_and(|link| link.dialled),
            mark: link.and_then(|link| link.mark),
            position,
            pull: plan.pull && !as_reply,
            page,
            digest: None,
            drift,
            want: link.and_then(|link| link.want),
            mend,
        })
    }

    fn own_page(&self, peer: &str, scope: Scope) -> Option<Page> {
        let after = self.link(peer, |link| link.acked());
        let Some((mut entries, to)) = self.local.store.memory().own_writes(after, PAGE_BYTES)
        else {
            self.link(peer, Link::offer_changes);
            return None;
        };
        entries.retain(|entry| scope.includes(&entry.map));
        let span = Span::Own { after, to };
        Some(Page { entries, span })
    }

    async fn changes_page(
        &self,
        peer: &str,
        scope: Scope,
        as_reply: bool,
    ) -> Result<Option<Page>, StoreError> {
        let memory = self.local.store.memory();
        let offer = self.link(peer, |link| {
            let told = link.told.as_ref()?;
            Some(Offer {
                run: told.run,
                position: told.position.clone()?,
                after: told.settled,
                head: memory.head(),
            })
        });
        let Some(offer) = offer else {
            return Ok(None);
        };
        if offer.after == 0 {
            self.counters.full_states.fetch_add(1, SeqCst);
        }
        let page = (self.local.store.read(move |rows| offer.read(rows, scope))).await?;
        let is_empty = page.entries.is_empty();
        let owed = self.link(peer, |link| {
            link.offered(page.span, is_empty, as_reply, Instant::now());
            link.acked() < memory.own_head()
        });
        // An empty page is worth a request only if the peer's mark depends on it.
        Ok((as_reply || !is_empty || owed).then_some(page))
    }

    /// Merges a message. True if it brought this node level with all that its sender held.
    async fn take_in(&self, peer: &str, mut message: Sync) -> Result<bool, Unmerged> {
        let memory = self.local.store.memory();
        let (me, sender) = (memory.run(), message.run);
        let cursor = message.position.as_ref().and_then(|at| at.cursor);
        self.link(peer, |link| {
            link.hear(&message, me, memory.resume_after(cursor), Instant::now());
            self.note_health(peer, link, message.now_ms);
        });
        if message.want.is_some() {
            self.wake.notify_waiters();
        }

        let span = message.page.as_ref().map(|page| page.span);
        if span.is_none() && message.mend.is_none() {
            return Ok(false);
        }
        let mut entries = message.page.take().map_or_else(Vec::new, |p| p.entries);
        entries.extend(message.mend.iter_mut().flat_map(|m| m.entries.drain(..)));
        let scope = Scope::between(self.local.mode, message.mode);
        let incoming = Incoming::screen(entries, (peer, sender), scope, &self.local.roster())?;
        let name = memory.cursor_name(peer);
        let merge = self.local.store.write(move |txn| {
            let changed = incoming.merge(txn)?;
            let held = txn.local(&name);
            let advanced = span.and_then(|span| pages::advance(held, span, sender, me));
            if let Some(cursor) = advanced.filter(|_| advanced != held) {
                txn.set_local(&name, &cursor);
            }
            Ok::<_, Unmerged>((changed, advanced.or(held), advanced.is_some()))
        });
        let (changed, cursor, continued) = merge.await??;

        self.link(peer, |link| {
            link.cursor = cursor;
            span.inspect(|span| link.merged(*span, sender, continued));
            message.mend.inspect(|mend| link.mended(mend));
        });
        if changed {
            self.relay(peer, &message.reaches);
        }
        Ok(continued && matches!(span, Some(Span::Changes { more: false, .. })))
    }

    /// Passes new entries on at once, but only to peers that their sender does not push to itself.
    /// So a write crosses a mesh once for each node, and not once for each link.
    fn relay(&self, sender: &str, reached: &[String]) {
        let mut any = false;
        for (id, link) in self.links.lock().iter_mut() {
            if link.dialled && id != sender && !reached.contains(id) {
                link.offer_changes();
                any = true;
            }
        }
        if any {
            self.wake.notify_waiters();
        }
    }

    /// A digest means something only of a state that stood still while it was made.
    async fn digest_if_unchanged(
        &self,
        peer: &str,
        head: u64,
        cutoff_ms: u64,
    ) -> Result<Option<Digest>, StoreError> {
        let (store, scope) = (&self.local.store, self.scope(peer));
        let settled = self.link(peer, |link| link.told.as_ref().map(|told| told.settled));
        if settled < Some(head) {
            return Ok(None);
        }
        let digest = store.read(move |rows| pages::digest(rows, cutoff_ms, scope));
        Ok(Some(digest.await?).filter(|_| store.memory().head() == head))
    }

    fn found_drift(&self, peer: &str, link: &mut Link, buckets: Buckets, now: Instant) {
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

    fn note_health(&self, peer: &str, link: &mut Link, their_now_ms: u64) {
        let memory = self.local.store.memory();
        let now_ms = memory.now_ms();
        let skew_ms = their_now_ms.wrapping_sub(now_ms) as i64;
        let is_large = |skew_ms: i64| skew_ms.unsigned_abs() > SKEW_WARNING_MS;
        if is_large(skew_ms) && !link.health.skew_ms.is_some_and(is_large) {
            let skew_secs = skew_ms / 1000;
            tracing::warn!(?peer, skew_secs, "a peer's clock differs from this node's");
        }
        let behind = link.acked() < memory.own_head();
        let health = &mut link.health;
        (health.skew_ms, health.last_sync_ms) = (Some(skew_ms), Some(now_ms));
        health.behind_since_ms = behind.then(|| health.behind_since_ms.unwrap_or(now_ms));
    }

    fn scope(&self, peer: &str) -> Scope {
        let theirs = self.link(peer, |link| link.told.as_ref().map(|told| told.mode));
        Scope::between(self.local.mode, theirs.unwrap_or(self.local.mode))
    }
}
