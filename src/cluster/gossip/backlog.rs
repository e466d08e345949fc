//! Catching up on a large backlog. A node that is far behind fetches from one peer, its source, and
//! then copies the source's cursors for the other peers. So the state crosses the network once,
//! however many peers the node has.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    message::{EndOfChanges, Span},
    pages::DROPPED_UNDER,
    scope::Scope,
    state::{BacklogSource, Gossip},
};
use crate::{
    cluster::membership::Allowlist,
    crdt::cbor,
    store::{Cursor, Store, StoreError, Txn},
};

/// How long the other peers are left waiting for the source's next page.
const SOURCE_TIMEOUT: Duration = Duration::from_secs(5);

impl Gossip {
    pub(super) fn source(&self) -> Option<BacklogSource> {
        (self.source.lock().clone()).filter(|source| source.until > Instant::now())
    }

    /// The first peer that turns out to have more than a page for this run becomes the source.
    pub(super) fn follow_backlog(&self, peer: &str, span: Span) {
        let Span::Changes { more, .. } = span else {
            return;
        };
        if !more || self.link(peer, |link| link.was_in_sync) {
            return self.give_up_source(peer);
        }
        let (now, mut source) = (Instant::now(), self.source.lock());
        if (source.as_ref()).is_none_or(|source| source.peer == peer || source.until <= now) {
            let (peer, until) = (peer.to_owned(), now + SOURCE_TIMEOUT);
            *source = Some(BacklogSource { peer, until });
        }
    }

    pub(super) fn give_up_source(&self, peer: &str) {
        if self.source.lock().take_if(|s| s.peer == peer).is_some() {
            self.wake.notify_waiters();
        }
    }

    /// The cursors to lend to a peer that has this node as its source. The caller must take them
    /// before it reads the page, so that the page holds everything that they cover.
    pub(super) fn cursors_for(&self, peer: &str) -> Vec<(String, Cursor)> {
        let links = self.links.lock();
        let status = links.get(peer).and_then(|link| link.peer_status.as_ref());
        // A peer in another mode exchanges other maps, so these cursors would be wrong for it.
        let borrows = status.is_some_and(|status| {
            status.source.as_ref() == Some(&self.local.id) && status.mode == self.local.mode
        });
        if !borrows || links.values().any(|link| link.repair_request.is_some()) {
            return Vec::new();
        }
        let others = links.iter().filter(|(id, _)| *id != peer);
        others
            .filter_map(|(id, link)| Some((id.clone(), link.cursor?)))
            .collect()
    }

    /// Builds the end of the last page. It lends no cursors if this node's allowlist made it drop a
    /// member's record, because the borrower would then skip that record too.
    pub(super) async fn end_with(
        &self,
        mut cursors: Vec<(String, Cursor)>,
    ) -> Result<EndOfChanges, StoreError> {
        let store = &self.local.store;
        if !cursors.is_empty() {
            let note = store.read(|rows| rows.local(DROPPED_UNDER)).await?;
            if note.is_some_and(|bytes| !matches!(cbor::decode(&bytes), Ok(None::<Allowlist>))) {
                cursors.clear();
            }
        }
        Ok(EndOfChanges {
            dropped_through_ms: store.memory().dropped_through_ms(),
            cursors,
        })
    }

    /// Keeps only the lent cursors for active members that this node has not yet been in sync with.
    /// If the source's pages left out some maps, the cursors are marked as partial.
    pub(super) fn filter_lent_cursors(&self, mut end: EndOfChanges, scope: Scope) -> EndOfChanges {
        let (roster, links) = (self.local.roster(), self.links.lock());
        end.cursors.retain(|(id, _)| {
            roster.is_active(id) && links.get(id).is_none_or(|link| !link.was_in_sync)
        });
        for (_, cursor) in &mut end.cursors {
            cursor.is_partial |= scope.is_partial;
        }
        end
    }
}

impl EndOfChanges {
    /// Stores the lent cursors that are ahead of this node's own, and returns them. `txn` must hold
    /// the last page. Returns `None` if the sender's clock is ahead and it has dropped records that
    /// have not expired here, since other peers must then still send those.
    pub(super) fn accept(
        mut self,
        txn: &mut Txn<'_>,
        store: &Store,
    ) -> Option<Vec<(String, Cursor)>> {
        if !txn.skip_if_expired(self.dropped_through_ms) {
            return None;
        }
        self.cursors.retain(|(id, lent)| {
            let name = store.memory().cursor_name(id);
            let held: Option<Cursor> = txn.local(&name);
            let is_gain = held.is_none_or(|held| held.run != lent.run || held.seq < lent.seq);
            if is_gain {
                txn.set_local(&name, lent);
            }
            is_gain
        });
        Some(self.cursors)
    }
}
