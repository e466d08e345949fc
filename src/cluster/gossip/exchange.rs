//! One exchange, from either side: compose a message, and take one in.

use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hash as _, Hasher as _},
    sync::atomic::Ordering::SeqCst,
};

use tokio::time::Instant;

use super::{
    link::{Link, Merged, Plan, Push},
    message::{DirectPeers, Page, Position, Span, SyncMessage},
    pages::{self, Incoming, MergeError, PAGE_BYTES, PageQuery},
    scope::Scope,
    state::Gossip,
};
use crate::{
    cluster::rpc::{Call, CallError, Purpose, Rejection},
    config::Mode,
    crdt::cbor,
    store::{Cursor, Dot, StoreError},
};

const EXCHANGE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);

/// An empty page is still sent if the peer's cursor is this far behind. After a restart the peer is
/// sent everything above its cursor, even what it already holds.
const MAX_CURSOR_LAG: u64 = 64;

const SKEW_WARNING_MS: u64 = 30_000;

impl Gossip {
    pub(super) async fn exchange(&self, peer: &str, plan: Plan) -> Result<(), CallError> {
        let pull_requests = self.pull_requests.load(SeqCst);
        let memory = self.local.store.memory();
        let (head, run) = (memory.head(), self.link(peer, |link| link.run()));
        let mut request = self.compose(peer, plan, false).await?;
        if plan.digest {
            let cutoff_ms = self.cutoff_ms(peer);
            request.digest = self.digest_if_unchanged(peer, head, cutoff_ms).await?;
        }
        if !request.pull
            && request.page.is_none()
            && request.repair_request.is_none()
            && request.repair.is_none()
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
        let reply: SyncMessage = cbor::decode(&reply.map_err(|_| CallError::Timeout)??)?;
        // If either node changed during the exchange, the digests may differ though nothing is
        // wrong.
        let stood_still = memory.head() == head && run == Some(reply.run);
        let drift = reply.drift.filter(|_| stood_still);
        let complete = self.receive(peer, reply).await?;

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
        let mut request: SyncMessage = cbor::decode(body)?;
        let (pull, theirs) = (request.pull, request.digest.take());
        let with_position = request.position.is_some();
        self.ensure_link(peer).await?;
        self.link(peer, |link| link.request_repair(request.drift.unwrap_or(0)));
        // Mark the peer as up before its page is read, so that any write which misses the page
        // waits for this peer's acknowledgement.
        if self.link(peer, |link| !std::mem::replace(&mut link.up, true)) {
            self.retry_now.notify_waiters();
        }
        self.receive(peer, request).await?;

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
    async fn compose(
        &self,
        peer: &str,
        plan: Plan,
        as_reply: bool,
    ) -> Result<SyncMessage, StoreError> {
        let (store, scope) = (&self.local.store, self.scope(peer));
        let memory = store.memory();
        let page = match plan.push {
            Some(Push::Own) => self.own_page(peer, scope),
            Some(Push::Changes) => self.changes_page(peer, as_reply).await?,
            None => None,
        };
        let repair = match self.link(peer, |link| {
            link.peer_status.as_mut()?.repair_request.take()
        }) {
            Some(repair_request) => {
                let after = Cursor::new(memory.run(), memory.resume_after(repair_request.after));
                let read =
                    store.read(move |rows| pages::repair(rows, repair_request, after, scope));
                Some(read.await?)
            }
            None => None,
        };

        let drift = self.link(peer, |link| link.drift.take_if(|_| !as_reply));
        let (source, mut links) = (self.source(), self.links.lock());
        let mut watermarks = Vec::new();
        if let Some(recipient) = links.get(peer).filter(|_| plan.pull) {
            // Only this node's mode decides whether partial watermarks are sent. The peer may have
            // restarted in another mode since its last message.
            let gave_all =
                |link: &&Link| self.local.mode == Mode::Off || !link.has_partial_watermark;
            let givers = links.values().filter(gave_all);
            watermarks.extend(givers.filter_map(|link| link.watermark_for(recipient)));
            (links.entry(peer.into())).and_modify(|link| link.sent_watermarks(Instant::now()));
        }
        let link = links.get(peer);
        let position = (plan.pull || plan.push == Some(Push::Changes)).then(|| Position {
            cursor: link.and_then(|link| link.cursor),
            watermarks,
        });
        let is_behind = link.is_none_or(|link| !link.was_in_sync);
        Ok(SyncMessage {
            run: memory.run(),
            serial: self.serial.fetch_add(1, SeqCst),
            now_ms: memory.now_ms(),
            mode: self.local.mode,
            direct_peers: direct_peers_for(peer, &links),
            known_peers_hash: link.map_or(0, Link::direct_peers_hash),
            source: source.filter(|_| is_behind).map(|source| source.peer),
            // If this node's calls to the peer fail, it cannot push, so the peer has to pull.
            dials_you: link.is_some_and(|l| l.dialled && !(as_reply && l.health.error.is_some())),
            ack: link
                .and_then(|link| link.watermark)
                .map(|m| Dot(m.run, m.own_writes)),
            position,
            pull: plan.pull && !as_reply,
            page,
            digest: None,
            drift,
            repair_request: link.and_then(|link| link.repair_request),
            repair,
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
        Some(Page {
            entries,
            span,
            is_partial: scope.is_partial,
            end: None,
        })
    }

    async fn changes_page(&self, peer: &str, as_reply: bool) -> Result<Option<Page>, StoreError> {
        let memory = self.local.store.memory();
        let query = self.link(peer, |link| {
            let status = link.peer_status.as_ref();
            let status = status.filter(|status| status.takes_changes_from(&self.local.id))?;
            Some(PageQuery {
                run: status.run,
                scope: Scope::between(self.local.mode, status.mode),
                position: status.position.clone()?,
                after: status.settled,
                head: memory.head(),
            })
        });
        let Some(query) = query else {
            return Ok(None);
        };
        let resumes_at = memory.resume_after(query.scope.usable(query.position.cursor));
        let is_far_behind = query.head > resumes_at.saturating_add(MAX_CURSOR_LAG);
        if query.after == 0 {
            self.counters.full_states.fetch_add(1, SeqCst);
        }
        let cursors = self.cursors_for(peer);
        let mut page = (self.local.store.read(move |rows| query.read(rows))).await?;
        if let Span::Changes { more: false, .. } = page.span {
            page.end = Some(self.end_with(cursors).await?);
        }
        let is_empty = page.entries.is_empty();
        let owed = self.link(peer, |link| {
            link.offered(page.span, is_empty, as_reply, Instant::now());
            link.acked() < memory.own_head()
        });
        // An empty page is sent as a request only to move the peer's watermark or cursor forward.
        Ok((as_reply || !is_empty || owed || is_far_behind).then_some(page))
    }

    /// Merges a message. Returns true if this node now has everything that the sender held.
    async fn receive(&self, peer: &str, message: SyncMessage) -> Result<bool, MergeError> {
        let memory = self.local.store.memory();
        let scope = Scope::between(self.local.mode, message.mode);
        let cursor = message.position.as_ref().and_then(|at| at.cursor);
        let resumes_at = memory.resume_after(scope.usable(cursor));
        self.link(peer, |link| {
            link.note_status(&message, memory.run(), resumes_at, Instant::now());
            self.note_health(peer, link, message.now_ms);
        });
        if message.repair_request.is_some() {
            self.wake.notify_waiters();
        }

        if message.page.is_none() && message.repair.is_none() {
            return Ok(false);
        }
        self.merge(peer, message, scope).await
    }

    async fn merge(
        &self,
        peer: &str,
        mut message: SyncMessage,
        scope: Scope,
    ) -> Result<bool, MergeError> {
        let store = self.local.store.clone();
        let (me, sender) = (store.memory().run(), message.run);
        let (mut entries, span, end) = match message.page.take() {
            // The sender left out some maps, because it believed that this node was still in mode
            // `off`. The entries are merged, but the cursor must not move.
            Some(page) if page.is_partial && !scope.is_partial => (page.entries, None, None),
            Some(page) => (page.entries, Some(page.span), page.end),
            None => (Vec::new(), None, None),
        };
        let had_entries = !entries.is_empty();
        entries.extend(message.repair.iter_mut().flat_map(|m| m.entries.drain(..)));
        let via = match span.filter(|_| message.repair.is_none()) {
            Some(Span::Own { to, .. } | Span::Changes { to, .. }) => Dot(sender, to),
            None => Dot::at_unknown_seq(sender),
        };
        let incoming = Incoming::screen(entries, (peer, via), scope, &self.local.roster())?;
        let is_last = matches!(span, Some(Span::Changes { more: false, .. }));
        let end = (end.filter(|_| is_last)).map(|end| self.filter_lent_cursors(end, scope));
        let name = store.memory().cursor_name(peer);
        let merge = self.local.store.write(move |txn| {
            let changed = incoming.merge(txn)?;
            let held = txn.local(&name);
            let advanced = span.and_then(|span| pages::advance(held, span, (sender, me), scope));
            if let Some(cursor) = advanced.filter(|_| advanced != held) {
                txn.set_local(&name, &cursor);
            }
            let lent = advanced.and(end).and_then(|end| end.accept(txn, &store));
            Ok::<_, MergeError>((changed, advanced.or(held), advanced.is_some(), lent))
        });
        let (changed, cursor, continued, lent) = merge.await??;

        let page = Merged {
            had_entries,
            continued,
            is_whole: lent.is_some(),
            scope,
        };
        for (id, cursor) in lent.into_iter().flatten() {
            self.link(&id, |link| link.cursor = Some(cursor));
        }
        self.link(peer, |link| {
            link.cursor = cursor;
            span.inspect(|span| link.merged(*span, sender, page, Instant::now()));
            message.repair.inspect(|repair| link.repaired(repair));
        });
        if let Some(span) = span.filter(|_| continued) {
            self.follow_backlog(peer, span);
        }
        if changed {
            self.relay(peer);
        }
        Ok(continued && is_last)
    }

    /// Passes new entries on at once, but only to peers that their sender does not push to itself.
    /// So a write crosses a mesh once for each node, and not once for each link.
    fn relay(&self, sender: &str) {
        let mut links = self.links.lock();
        let from = links.get(sender);
        let is_unreached = |id: &str| id != sender && !from.is_some_and(|from| from.reaches(id));
        let unreached = links
            .iter()
            .filter(|(id, link)| link.dialled && is_unreached(id));
        let unreached: Vec<_> = unreached.map(|(id, _)| id.clone()).collect();
        for id in &unreached {
            links.entry(id.clone()).and_modify(Link::offer_changes);
        }
        if !unreached.is_empty() {
            self.wake.notify_waiters();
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

    pub(super) fn scope(&self, peer: &str) -> Scope {
        let theirs = self.link(peer, |link| {
            link.peer_status.as_ref().map(|status| status.mode)
        });
        Scope::between(self.local.mode, theirs.unwrap_or(self.local.mode))
    }
}

fn direct_peers_for(peer: &str, links: &BTreeMap<String, Link>) -> DirectPeers {
    let direct = || {
        links
            .iter()
            .filter(|(_, l)| l.is_direct())
            .map(|(id, _)| id)
    };
    let mut hasher = DefaultHasher::new();
    direct().for_each(|id| id.hash(&mut hasher));
    let hash = hasher.finish();
    let status = links.get(peer).and_then(|link| link.peer_status.as_ref());
    let is_known = status.is_some_and(|status| status.known_peers_hash == hash);
    DirectPeers {
        hash,
        peers: (!is_known).then(|| direct().cloned().collect()),
    }
}
