//! What this node knows of one peer, and what to send it next. No I/O: time is passed in.

use std::{collections::BTreeSet, time::Duration};

use tokio::time::Instant;

use super::{
    message::{Buckets, Mark, Mend, Span, Sync, Want},
    peer_status::Told,
    scope::Scope,
};
use crate::store::{Cursor, Run};

/// A round is not skipped for a peer that has been silent this long.
const MAX_SILENCE: Duration = Duration::from_secs(90);

/// Until a message is this old, a later one may overtake it.
const MAX_FLIGHT: Duration = Duration::from_secs(10);

/// Bounds the pulls that requests for unknown things can cause.
const PULL_SPACING: Duration = Duration::from_millis(25);

/// How long a peer that is paging through the changes is left to it.
const PAGING_PATIENCE: Duration = Duration::from_secs(3);

const DIGEST_INTERVAL: Duration = Duration::from_secs(15 * 60);

pub(super) struct Link {
    pub(super) told: Option<Told>,
    /// How far this node has merged the peer's change sequence.
    pub(super) cursor: Option<Cursor>,
    pub(super) mark: Option<Mark>,
    /// The mark was earned without the maps that stay on their node in mode `off`.
    pub(super) has_partial_mark: bool,
    /// Whether a page of changes has ever left this run level with the peer, pushed or pulled.
    pub(super) was_level: bool,
    /// What this node wants of the peer's records to mend its own.
    pub(super) want: Option<Want>,
    /// Buckets found to differ, which the peer has yet to be told to mend too.
    pub(super) drift: Option<Buckets>,
    pub(super) dialled: bool,
    pub(super) up: bool,
    /// Whether this run has ever held all that the peer did.
    pub(super) caught_up: bool,
    /// The latest request for a pull that has been served.
    pub(super) pulled: u64,
    /// Routes to the peer that failed, the latest last, each named by its first hop.
    pub(super) failed_routes: Vec<String>,
    pub(super) health: Health,
    /// When the mark last came to cover more records.
    mark_gained_at: Instant,
    /// When this run of the peer was last sent marks.
    marks_sent_at: Option<Instant>,
    must_pull: bool,
    must_offer: bool,
    /// The last page that was pushed was full, so the next has nothing to gather.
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

/// This node's side of things, at the moment of planning.
#[derive(Clone, Copy)]
pub(super) struct Now<'a> {
    pub(super) me: &'a str,
    pub(super) instant: Instant,
    pub(super) interval: Duration,
    pub(super) pace: Pace,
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
pub(super) struct Pace {
    pub(super) push_spacing: Duration,
    /// Whether the link gets a round, if one is due now.
    pub(super) has_turn: bool,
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

/// What came of merging a page.
#[derive(Clone, Copy)]
pub(super) struct Merged {
    pub(super) had_entries: bool,
    /// The cursor could follow it.
    pub(super) continued: bool,
    /// Its sender had dropped nothing that has yet to expire.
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
            told: None,
            cursor,
            mark: None,
            has_partial_mark: false,
            was_level: false,
            want: None,
            drift: None,
            dialled: false,
            up: false,
            caught_up: false,
            pulled: 0,
            failed_routes: Vec::new(),
            health: Health::default(),
            mark_gained_at: now,
            marks_sent_at: None,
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

    pub(super) fn next_step(&mut self, now: Now<'_>) -> Step {
        let mut plan = Plan::default();
        if now.instant >= self.round_at {
            self.round_at = now.instant + now.interval;
            let quiet = (self.told.as_ref()).is_some_and(|told| told.settled >= now.head);
            plan.digest = quiet && self.up && now.instant >= self.digest_at;
            // A peer that does not dial cannot push, so its changes are only ever pulled.
            let pushes_to_us = self.told.as_ref().is_some_and(|told| told.dials_us);
            let is_silent = now.instant >= self.heard_at + MAX_SILENCE;
            let can_wait = quiet || !now.pace.has_turn;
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
            (self.told.as_ref()).is_some_and(|told| !told.takes_changes_from(now.me));
        // A peer that does not dial says only in a reply that it has finished with its source.
        let is_asked = now.pull_requests > self.pulled || (hurried && is_held_back);
        let wants_pull = self.must_pull || (is_asked && is_due(after_last(PULL_SPACING)));
        plan.pull = wants_pull && is_due(now.other_source_until.filter(|_| !self.was_level));
        let spaced = after_last(now.pace.push_spacing).filter(|_| !hurried && !self.has_more);
        if self
            .told
            .as_ref()
            .is_none_or(|told| told.position.is_none())
        {
            plan.pull = true;
        } else if self.must_offer {
            let may_offer = !is_held_back && is_due(self.paging_until) && is_due(spaced);
            plan.push = may_offer.then_some(Push::Changes);
        } else if now.own_head > self.acked() && is_due(spaced) {
            plan.push = Some(Push::Own);
        }
        let mending = self.want.is_some() || self.told.as_ref().is_some_and(|t| t.want.is_some());
        if plan == Plan::default() && !mending {
            return Step::WaitUntil(wake_at);
        }
        self.must_pull &= !plan.pull;
        self.must_offer &= plan.push != Some(Push::Changes);
        Step::Send(plan)
    }

    /// This link's mark, unless `recipient` has it, or has no other peer to have records from.
    /// Sending every mark in every round would make rounds grow with the cluster.
    pub(super) fn mark_for(&self, recipient: &Self) -> Option<Mark> {
        let has_it =
            (recipient.marks_sent_at).is_some_and(|at| at > self.mark_gained_at + MAX_FLIGHT);
        self.mark.filter(|_| !recipient.is_leaf() && !has_it)
    }

    pub(super) fn sent_marks(&mut self, now: Instant) {
        self.marks_sent_at = (!self.is_leaf()).then_some(now);
    }

    /// Takes in what a message says of its sender. `resumes_at` is where its cursor stands.
    pub(super) fn hear(&mut self, message: &Sync, me: Run, resumes_at: u64, now: Instant) {
        let earlier = match self.told.take() {
            Some(told) if told.run == message.run && told.serial >= message.serial => {
                return self.told = Some(told);
            }
            told => told.filter(|told| told.run == message.run),
        };
        if earlier.is_none() {
            (self.must_offer, self.digest_at, self.marks_sent_at) = (true, now, None);
        }
        self.told = Some(Told::after(earlier, message, me, resumes_at));
        self.heard_at = now;
    }

    /// A page from the run `sender` is on disk.
    pub(super) fn merged(&mut self, span: Span, sender: Run, page: Merged, now: Instant) {
        let held = self.mark.filter(|mark| mark.run == sender);
        let mut mark = held.unwrap_or(Mark {
            run: sender,
            own: 0,
            level: 0,
        });
        match span {
            Span::Own { after, to } if after <= mark.own => mark.own = mark.own.max(to),
            Span::Changes { to, more, .. } if page.continued && !more => {
                mark.own = mark.own.max(to);
                if page.is_whole {
                    mark.level = mark.level.max(to);
                }
                self.was_level = true;
            }
            _ => return,
        }
        (self.mark, self.has_partial_mark) = (Some(mark), page.scope.is_partial);
        if page.had_entries || held.is_none() {
            self.mark_gained_at = now;
        }
    }

    /// A pull was answered. Unless that was all there is, the next follows at once.
    pub(super) fn pulled(&mut self, complete: bool, requests: u64) {
        self.must_pull |= !complete;
        if complete {
            (self.caught_up, self.must_offer) = (true, true);
            self.pulled = self.pulled.max(requests);
        }
    }

    /// This node read a page of changes for the peer. An empty one settles what it spans.
    pub(super) fn offered(&mut self, span: Span, is_empty: bool, as_reply: bool, now: Instant) {
        let Span::Changes {
            for_run, to, more, ..
        } = span
        else {
            return;
        };
        if let Some(told) = &mut self.told
            && told.run == for_run
            && is_empty
        {
            told.settled = told.settled.max(to);
        }
        if as_reply {
            self.paging_until = more.then_some(now + PAGING_PATIENCE);
        } else {
            self.must_offer |= more;
            self.has_more = more;
        }
    }

    /// Has the peer offered every change, and not only this node's own writes.
    pub(super) fn offer_changes(&mut self) {
        self.must_offer = true;
    }

    pub(super) fn probe(&mut self) {
        self.must_pull = true;
    }

    pub(super) fn want(&mut self, buckets: Buckets) {
        if buckets != 0 {
            self.want = Some(Want {
                buckets: buckets | self.want.map_or(0, |want| want.buckets),
                after: None,
            });
        }
    }

    pub(super) fn mended(&mut self, mend: &Mend) {
        if self.want == Some(mend.answers) {
            let after = mend.next;
            self.want = after.map(|_| Want {
                after,
                ..mend.answers
            });
        }
    }

    pub(super) fn compared_digests(&mut self, differing: Buckets, now: Instant) {
        self.want(differing);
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
        (self.up, self.must_pull, self.marks_sent_at) = (false, true, None);
        self.health.error = Some(error);
        self.health.behind_since_ms.get_or_insert(now_ms);
    }

    pub(super) fn run(&self) -> Option<Run> {
        self.told.as_ref().map(|told| told.run)
    }

    pub(super) fn acked(&self) -> u64 {
        self.told.as_ref().map_or(0, |told| told.acked)
    }

    pub(super) fn reaches(&self, id: &str) -> bool {
        self.reach().is_some_and(|peers| peers.contains(id))
    }

    pub(super) fn reach_hash(&self) -> u64 {
        self.told.as_ref().map_or(0, |told| told.reach.hash)
    }

    /// Whether this node pushes to the peer, as far as it knows with success.
    pub(super) fn is_direct(&self) -> bool {
        self.dialled && self.up
    }

    pub(super) fn reach(&self) -> Option<&BTreeSet<String>> {
        self.told.as_ref()?.reach.peers.as_ref()
    }

    fn is_leaf(&self) -> bool {
        self.reach().is_some_and(|peers| peers.len() == 1)
    }
}
