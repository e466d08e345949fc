//! What this node knows of one peer, and what to send it next. No I/O: time is passed in.

use std::time::Duration;

use tokio::time::Instant;

use super::message::{Buckets, Mend, Position, Span, Sync, Want};
use crate::{
    config::Mode,
    store::{Cursor, Dot, Run},
};

/// A round is not skipped for a peer that has been silent this long.
const MAX_SILENCE: Duration = Duration::from_secs(90);

/// Under load, writes that nobody waits for gather this long and share an envelope.
const PUSH_SPACING: Duration = Duration::from_millis(10);

/// Bounds the pulls that requests for unknown things can cause.
const PULL_SPACING: Duration = Duration::from_millis(25);

/// How long a peer that is paging through the changes is left to it.
const PAGING_PATIENCE: Duration = Duration::from_secs(3);

const DIGEST_INTERVAL: Duration = Duration::from_secs(15 * 60);

pub(super) struct Link {
    pub(super) told: Option<Told>,
    /// How far this node has merged the peer's change sequence.
    pub(super) cursor: Option<Cursor>,
    /// This node holds all of the peer's own writes up to this one.
    pub(super) mark: Option<Dot>,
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
    must_pull: bool,
    must_offer: bool,
    heard_at: Instant,
    sent_at: Option<Instant>,
    round_at: Instant,
    digest_at: Instant,
    paging_until: Option<Instant>,
}

/// What one run of the peer has said. It is all forgotten when the peer restarts.
pub(super) struct Told {
    pub(super) run: Run,
    serial: u64,
    pub(super) mode: Mode,
    pub(super) reaches: Vec<String>,
    pub(super) dials_us: bool,
    /// It holds all of this run's own writes up to here.
    pub(super) acked: u64,
    pub(super) position: Option<Position>,
    /// It is known to lack nothing of this node's change sequence up to here.
    pub(super) settled: u64,
    pub(super) want: Option<Want>,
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
pub(super) struct Now {
    pub(super) instant: Instant,
    pub(super) interval: Duration,
    pub(super) head: u64,
    pub(super) own_head: u64,
    /// The latest own write that a caller waits to see acknowledged.
    pub(super) awaited: u64,
    /// The latest request for a pull.
    pub(super) pull_requests: u64,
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
            want: None,
            drift: None,
            dialled: false,
            up: false,
            caught_up: false,
            pulled: 0,
            failed_routes: Vec::new(),
            health: Health::default(),
            must_pull: true,
            must_offer: false,
            heard_at: now,
            sent_at: None,
            round_at: now,
            digest_at: now,
            paging_until: None,
        }
    }

    pub(super) fn next_step(&mut self, now: Now) -> Step {
        let mut plan = Plan::default();
        if now.instant >= self.round_at {
            self.round_at = now.instant + now.interval;
            let quiet = (self.told.as_ref()).is_some_and(|told| told.settled >= now.head);
            plan.digest = quiet && self.up && now.instant >= self.digest_at;
            // A peer that does not dial cannot push, so its changes are only ever pulled.
            let pushes_to_us = self.told.as_ref().is_some_and(|told| told.dials_us);
            if quiet && pushes_to_us && !plan.digest && now.instant < self.heard_at + MAX_SILENCE {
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
        plan.pull =
            self.must_pull || (now.pull_requests > self.pulled && is_due(after_last(PULL_SPACING)));
        match self.told.as_ref().filter(|told| told.position.is_some()) {
            None => plan.pull = true,
            Some(told) => {
                let hurried = now.awaited > told.acked;
                let (owed, spaced) = (now.own_head > told.acked, after_last(PUSH_SPACING));
                if self.must_offer && is_due(self.paging_until) && (hurried || is_due(spaced)) {
                    plan.push = Some(Push::Changes);
                } else if owed && !self.must_offer && (hurried || is_due(spaced)) {
                    plan.push = Some(Push::Own);
                }
            }
        }
        let mending = self.want.is_some() || self.told.as_ref().is_some_and(|t| t.want.is_some());
        if plan == Plan::default() && !mending {
            return Step::WaitUntil(wake_at);
        }
        self.must_pull = false;
        self.must_offer &= plan.push != Some(Push::Changes);
        Step::Send(plan)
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
            (self.must_offer, self.digest_at) = (true, now);
        }
        let (position, settled) = earlier.map_or((None, 0), |told| (told.position, told.settled));
        self.told = Some(Told {
            run: message.run,
            serial: message.serial,
            mode: message.mode,
            reaches: message.reaches.clone(),
            dials_us: message.dials_you,
            acked: message.mark.filter(|mark| mark.0 == me).map_or(0, |m| m.1),
            position: message.position.clone().or(position),
            settled: settled.max(resumes_at),
            want: message.want,
        });
        self.heard_at = now;
    }

    /// A page from the run `sender` is on disk. `continued` is whether the cursor could follow it.
    pub(super) fn merged(&mut self, span: Span, sender: Run, continued: bool) {
        let held = self.mark.filter(|m| m.0 == sender).map_or(0, |mark| mark.1);
        let complete_to = match span {
            Span::Own { after, to } => (after <= held).then_some(to),
            Span::Changes { to, more, .. } => (continued && !more).then_some(to),
        };
        if let Some(to) = complete_to {
            self.mark = Some(Dot(sender, to.max(held)));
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
        (self.up, self.must_pull) = (false, true);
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
        (self.told.as_ref()).is_some_and(|told| told.reaches.iter().any(|peer| peer == id))
    }

    /// Whether this node pushes to the peer, as far as it knows with success.
    pub(super) fn is_direct(&self) -> bool {
        self.dialled && self.up
    }
}
