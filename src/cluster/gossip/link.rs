//! What this node knows of one peer, and what to send it next. No I/O: time is passed in.

use std::{collections::BTreeSet, time::Duration};

use tokio::time::Instant;

use super::{
    message::{Buckets, Repair, RepairRequest, Span, SyncMessage, Watermark},
    peer_status::PeerStatus,
    scope::Scope,
};
use crate::store::{Cursor, Run};

/// A round is not skipped for a peer that has been silent this long.
const MAX_SILENCE: Duration = Duration::from_secs(90);

/// The longest that a message can be in flight. Until then, a later one may overtake it.
const MAX_FLIGHT: Duration = Duration::from_secs(10);

/// Limits how often requests that name an unknown client or key can make this node pull.
const PULL_SPACING: Duration = Duration::from_millis(25);

/// While a peer is pulling page after page, this node waits this long before it pushes any.
const PAGING_TIMEOUT: Duration = Duration::from_secs(3);

const DIGEST_INTERVAL: Duration = Duration::from_secs(15 * 60);

pub(super) struct Link {
    pub(super) peer_status: Option<PeerStatus>,
    /// How far this node has merged the peer's change sequence.
    pub(super) cursor: Option<Cursor>,
    pub(super) watermark: Option<Watermark>,
    /// The watermark came from pages without the maps that are not replicated in mode `off`.
    pub(super) has_partial_watermark: bool,
    /// Whether this run has ever merged the peer's last page of changes, pushed or pulled.
    pub(super) was_in_sync: bool,
    /// The buckets that this node is asking the peer for, to repair its own state.
    pub(super) repair_request: Option<RepairRequest>,
    /// Buckets that were found to differ. The peer has yet to be told, so that it repairs them too.
    pub(super) drift: Option<Buckets>,
    pub(super) dialled: bool,
    pub(super) up: bool,
    /// Whether a pull by this run has ever fetched everything that the peer held.
    pub(super) caught_up: bool,
    /// The latest request for a pull that has been served.
    pub(super) pulled: u64,
    /// Routes to the peer that failed, the latest last, each named by its first hop.
    pub(super) failed_routes: Vec<String>,
    pub(super) health: Health,
    /// When the watermark last came to cover more records.
    watermark_raised_at: Instant,
    /// When this run of the peer was last sent watermarks.
    watermarks_sent_at: Option<Instant>,
    must_pull: bool,
    must_offer: bool,
    /// The last page that was pushed was full, so the next is sent without waiting for more writes.
    has_more: bool,
    heard_at: Instant,
    sent_at: Option<Instant>,
    round_at: Instant,
    digest_at: Instant,
    paging_until: Option<Instant>,
}

#[derive(Clone, Default)]
pub(super) struct Health {
    pub(super) last_sync_ms: Option<u64>,
    /// Since when the peer has lacked a write of this node's, or been out of reach.
    pub(super) behind_since_ms: Option<u64>,
    /// How far the peer's clock is ahead.
    pub(super) skew_ms: Option<i64>,
    pub(super) error: Option<String>,
}

/// This node's state at the moment when it plans a link's next step.
#[derive(Clone, Copy)]
pub(super) struct PlanInput<'a> {
    pub(super) me: &'a str,
    pub(super) instant: Instant,
    pub(super) interval: Duration,
    pub(super) send_rate: SendRate,
    /// Until when another peer is the source of a backlog.
    pub(super) other_source_until: Option<Instant>,
    pub(super) head: u64,
    pub(super) own_head: u64,
    /// The latest own write that a caller waits to see acknowledged.
    pub(super) awaited: u64,
    /// The latest request for a pull.
    pub(super) pull_requests: u64,
}

#[derive(Clone, Copy)]
pub(super) struct SendRate {
    pub(super) push_spacing: Duration,
    /// Whether the link gets a round, if one is due now.
    pub(super) gets_round: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Plan {
    pub(super) pull: bool,
    pub(super) push: Option<Push>,
    pub(super) digest: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Push {
    Own,
    Changes,
}

/// The result of merging a page.
#[derive(Clone, Copy)]
pub(super) struct Merged {
    pub(super) had_entries: bool,
    /// The page began at or before this node's cursor, so the cursor moved to its end.
    pub(super) continued: bool,
    /// The sender had dropped no record that is still unexpired by this node's clock.
    pub(super) is_whole: bool,
    pub(super) scope: Scope,
}

pub(super) enum Step {
    Send(Plan),
    SkipRound,
    WaitUntil(Instant),
}

impl Link {
    pub(super) fn new(cursor: Option<Cursor>, now: Instant) -> Self {
        Self {
            peer_status: None,
            cursor,
            watermark: None,
            has_partial_watermark: false,
            was_in_sync: false,
            repair_request: None,
            drift: None,
            dialled: false,
            up: false,
            caught_up: false,
            pulled: 0,
            failed_routes: Vec::new(),
            health: Health::default(),
            watermark_raised_at: now,
            watermarks_sent_at: None,
            must_pull: true,
            must_offer: false,
            has_more: false,
            heard_at: now,
            sent_at: None,
            round_at: now,
            digest_at: now,
            paging_until: None,
        }
    }

    pub(super) fn next_step(&mut self, now: PlanInput<'_>) -> Step {
        let mut plan = Plan::default();
        if now.instant >= self.round_at {
            self.round_at = now.instant + now.interval;
            let quiet =
                (self.peer_status.as_ref()).is_some_and(|status| status.settled >= now.head);
            plan.digest = quiet && self.up && now.instant >= self.digest_at;
            // A peer that does not dial cannot push, so its changes are only ever pulled.
            let pushes_to_us = self
                .peer_status
                .as_ref()
                .is_some_and(|status| status.dials_us);
            let is_silent = now.instant >= self.heard_at + MAX_SILENCE;
            let can_wait = quiet || !now.send_rate.gets_round;
            if can_wait && pushes_to_us && !plan.digest && !is_silent {
                return Step::SkipRound;
            }
            self.must_pull = true;
        }

        let mut wake_at = self.round_at;
        let mut is_due = |at: Option<Instant>| match at {
            Some(at) if at > now.instant => {
                wake_at = wake_at.min(at);
                false
            }
            _ => true,
        };
        let after_last = |spacing| self.sent_at.map(|sent_at| sent_at + spacing);
        let hurried = now.awaited > self.acked();
        let is_held_back =
            (self.peer_status.as_ref()).is_some_and(|status| !status.takes_changes_from(now.me));
        // A peer that does not dial can only say in a reply that it has finished with its source,
        // so this node has to ask.
        let is_asked = now.pull_requests > self.pulled || (hurried && is_held_back);
        let wants_pull = self.must_pull || (is_asked && is_due(after_last(PULL_SPACING)));
        plan.pull = wants_pull && is_due(now.other_source_until.filter(|_| !self.was_in_sync));
        let spaced = after_last(now.send_rate.push_spacing).filter(|_| !hurried && !self.has_more);
        if self
            .peer_status
            .as_ref()
            .is_none_or(|status| status.position.is_none())
        {
            plan.pull = true;
        } else if self.must_offer {
            let may_offer = !is_held_back && is_due(self.paging_until) && is_due(spaced);
            plan.push = may_offer.then_some(Push::Changes);
        } else if now.own_head > self.acked() && is_due(spaced) {
            plan.push = Some(Push::Own);
        }
        let repairing = self.repair_request.is_some()
            || self
                .peer_status
                .as_ref()
                .is_some_and(|t| t.repair_request.is_some());
        if plan == Plan::default() && !repairing {
            return Step::WaitUntil(wake_at);
        }
        self.must_pull &= !plan.pull;
        self.must_offer &= plan.push != Some(Push::Changes);
        Step::Send(plan)
    }

    /// The watermark to send to `recipient`, unless it has it already, or has no other peer whose
    /// records it could pass on. Sending every watermark each time would make rounds grow with the
    /// cluster.
    pub(super) fn watermark_for(&self, recipient: &Self) -> Option<Watermark> {
        let has_it = (recipient.watermarks_sent_at)
            .is_some_and(|at| at > self.watermark_raised_at + MAX_FLIGHT);
        self.watermark.filter(|_| !recipient.is_leaf() && !has_it)
    }

    pub(super) fn sent_watermarks(&mut self, now: Instant) {
        self.watermarks_sent_at = (!self.is_leaf()).then_some(now);
    }

    /// Records what a message says about its sender, unless a later message has arrived already.
    /// `resumes_at` is where the sender's cursor stands in this node's change sequence.
    pub(super) fn note_status(
        &mut self,
        message: &SyncMessage,
        me: Run,
        resumes_at: u64,
        now: Instant,
    ) {
        let earlier = match self.peer_status.take() {
            Some(status) if status.run == message.run && status.serial >= message.serial => {
                return self.peer_status = Some(status);
            }
            status => status.filter(|status| status.run == message.run),
        };
        if earlier.is_none() {
            (self.must_offer, self.digest_at, self.watermarks_sent_at) = (true, now, None);
        }
        self.peer_status = Some(PeerStatus::after(earlier, message, me, resumes_at));
        self.heard_at = now;
    }

    /// Raises the watermark, once a page from the run `sender` is on disk.
    pub(super) fn merged(&mut self, span: Span, sender: Run, page: Merged, now: Instant) {
        let held = self.watermark.filter(|watermark| watermark.run == sender);
        let mut watermark = held.unwrap_or(Watermark {
            run: sender,
            own_writes: 0,
            all_writes: 0,
        });
        match span {
            Span::Own { after, to } if after <= watermark.own_writes => {
                watermark.own_writes = watermark.own_writes.max(to)
            }
            Span::Changes { to, more, .. } if page.continued && !more => {
                watermark.own_writes = watermark.own_writes.max(to);
                if page.is_whole {
                    watermark.all_writes = watermark.all_writes.max(to);
                }
                self.was_in_sync = true;
            }
            _ => return,
        }
        (self.watermark, self.has_partial_watermark) = (Some(watermark), page.scope.is_partial);
        if page.had_entries || held.is_none() {
            self.watermark_raised_at = now;
        }
    }

    /// Records that a pull was answered. If the peer has more, the next pull follows at once.
    pub(super) fn pulled(&mut self, complete: bool, requests: u64) {
        self.must_pull |= !complete;
        if complete {
            (self.caught_up, self.must_offer) = (true, true);
            self.pulled = self.pulled.max(requests);
        }
    }

    /// Records that this node read a page of changes for the peer. If the page is empty, the peer
    /// lacks nothing up to its end.
    pub(super) fn offered(&mut self, span: Span, is_empty: bool, as_reply: bool, now: Instant) {
        let Span::Changes {
            for_run, to, more, ..
        } = span
        else {
            return;
        };
        if let Some(status) = &mut self.peer_status
            && status.run == for_run
            && is_empty
        {
            status.settled = status.settled.max(to);
        }
        if as_reply {
            self.paging_until = more.then_some(now + PAGING_TIMEOUT);
        } else {
            self.must_offer |= more;
            self.has_more = more;
        }
    }

    /// Makes the next push carry every change that the peer lacks, and not only this node's own
    /// writes.
    pub(super) fn offer_changes(&mut self) {
        self.must_offer = true;
    }

    pub(super) fn probe(&mut self) {
        self.must_pull = true;
    }

    pub(super) fn request_repair(&mut self, buckets: Buckets) {
        if buckets != 0 {
            self.repair_request = Some(RepairRequest {
                buckets: buckets
                    | self
                        .repair_request
                        .map_or(0, |repair_request| repair_request.buckets),
                after: None,
            });
        }
    }

    pub(super) fn repaired(&mut self, repair: &Repair) {
        if self.repair_request == Some(repair.answers) {
            let after = repair.next;
            self.repair_request = after.map(|_| RepairRequest {
                after,
                ..repair.answers
            });
        }
    }

    pub(super) fn compared_digests(&mut self, differing: Buckets, now: Instant) {
        self.request_repair(differing);
        self.drift = (differing != 0).then_some(differing);
        self.digest_at = now + DIGEST_INTERVAL;
    }

    /// The peer was busy, so the digests were not compared.
    pub(super) fn postpone_digest(&mut self, now: Instant) {
        self.digest_at = now + MAX_SILENCE;
    }

    pub(super) fn succeeded(&mut self, now: Instant) {
        (self.up, self.sent_at, self.health.error) = (true, Some(now), None);
    }

    pub(super) fn failed(&mut self, error: String, now_ms: u64) {
        (self.up, self.must_pull, self.watermarks_sent_at) = (false, true, None);
        self.health.error = Some(error);
        self.health.behind_since_ms.get_or_insert(now_ms);
    }

    pub(super) fn run(&self) -> Option<Run> {
        self.peer_status.as_ref().map(|status| status.run)
    }

    pub(super) fn acked(&self) -> u64 {
        self.peer_status.as_ref().map_or(0, |status| status.acked)
    }

    pub(super) fn reaches(&self, id: &str) -> bool {
        self.direct_peers().is_some_and(|peers| peers.contains(id))
    }

    pub(super) fn direct_peers_hash(&self) -> u64 {
        self.peer_status
            .as_ref()
            .map_or(0, |status| status.direct_peers.hash)
    }

    /// Whether this node dials the peer, and believes it to be up.
    pub(super) fn is_direct(&self) -> bool {
        self.dialled && self.up
    }

    pub(super) fn direct_peers(&self) -> Option<&BTreeSet<String>> {
        self.peer_status.as_ref()?.direct_peers.peers.as_ref()
    }

    fn is_leaf(&self) -> bool {
        self.direct_peers().is_some_and(|peers| peers.len() == 1)
    }
}
