//! Limits on guessing: by address, by user name, and by both together.
//!
//! A guess takes its place in the count before it is checked, so guesses sent all at once gain
//! nothing. One that finds every place taken by guesses still in hand waits for their outcome, so
//! a burst of correct passwords is never refused.

use std::hash::{BuildHasher, Hash, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use axum::http::StatusCode;
use parking_lot::Mutex;
use quick_cache::unsync::Cache;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::ApiError;

const PASSWORD_WINDOW: Duration = Duration::from_mins(5);
const FAILURES_BY_NAME_AND_ADDRESS: u32 = 10;
/// From all addresses at which the user has not signed in, so that strangers cannot lock her out.
const FAILURES_BY_NAME: u32 = 50;
/// Six digits are few, so after these each failure doubles the wait, until a code is right. Only
/// someone who has the password gets to guess.
const CODE_FAILURES: u32 = 8;
const FIRST_CODE_WAIT: Duration = Duration::from_mins(5);
/// Up to a week.
const MAX_DOUBLINGS: u32 = 11;
const RECOVERY_FAILURES: u32 = 10;
const CHANGES: u32 = 20;
const CHANGE_WINDOW: Duration = Duration::from_mins(10);
const MAX_WAIT: Duration = Duration::from_secs(30);
const MAX_COUNTERS: usize = 100_000;
const MAX_FAMILIAR_ADDRESSES: usize = 20_000;

pub(super) struct Throttle {
    /// Keys are keyed hashes, so that a long name costs no more memory than a short one.
    hasher: RandomState,
    counters: Mutex<Cache<u64, Counter>>,
    familiar: Mutex<Cache<u64, ()>>,
    settled: Notify,
}

#[derive(Debug)]
pub(crate) struct Throttled {
    retry_after: Duration,
}

#[derive(Clone, Copy)]
struct Rule {
    key: u64,
    limit: u32,
    window: Duration,
    /// Failures never lapse, and `window` is the wait after the one that reaches the limit.
    backs_off: bool,
}

#[derive(Clone, Copy)]
struct Counter {
    failures: u32,
    in_hand: u32,
    resets_at: Instant,
}

/// One guess in hand. Dropping it counts as a failure: hanging up must not earn a free guess.
pub(super) struct Guess<'a> {
    throttle: &'a Throttle,
    rules: Vec<Rule>,
    place: Option<u64>,
    outcome: Outcome,
}

enum Outcome {
    Right,
    Wrong,
    Unchecked,
}

impl Throttle {
    pub(super) fn new() -> Self {
        Self {
            hasher: RandomState::new(),
            counters: Mutex::new(Cache::new(MAX_COUNTERS)),
            familiar: Mutex::new(Cache::new(MAX_FAMILIAR_ADDRESSES)),
            settled: Notify::new(),
        }
    }

    /// A guess at the password of `name`, which is canonical. An `address_limit` of 0 is none.
    pub(super) async fn password(
        &self,
        address: IpAddr,
        address_limit: u32,
        name: &str,
    ) -> Result<Guess<'_>, Throttled> {
        let place = ("place", name, network(address));
        let place = self.rule(place, FAILURES_BY_NAME_AND_ADDRESS, PASSWORD_WINDOW);
        let mut rules = vec![place];
        rules.extend(self.address_rule(address, address_limit));
        if self.familiar.lock().get(&place.key).is_none() {
            rules.push(self.rule(("name", name), FAILURES_BY_NAME, PASSWORD_WINDOW));
        }
        self.admit(rules, Some(place.key)).await
    }

    /// A guess at an authenticator app's code. A correct password does not reset this count.
    pub(super) async fn code(&self, sub: &str) -> Result<Guess<'_>, Throttled> {
        let rule = Rule {
            backs_off: true,
            ..self.rule(("code", sub), CODE_FAILURES, FIRST_CODE_WAIT)
        };
        self.admit(vec![rule], None).await
    }

    /// Counted apart, so that someone guessing at codes leaves the user a way in.
    pub(super) async fn recovery_code(&self, sub: &str) -> Result<Guess<'_>, Throttled> {
        let rule = self.rule(("recovery", sub), RECOVERY_FAILURES, PASSWORD_WINDOW);
        self.admit(vec![rule], None).await
    }

    /// A change to a user's own account, which counts however it turns out.
    pub(super) async fn change(&self, sub: &str) -> Result<(), Throttled> {
        let rule = self.rule(("change", sub), CHANGES, CHANGE_WINDOW);
        self.admit(vec![rule], None).await.map(drop)
    }

    /// An attempt that names nobody until it succeeds: a passkey or a ticket.
    pub(super) async fn nameless(
        &self,
        address: IpAddr,
        limit: u32,
    ) -> Result<Guess<'_>, Throttled> {
        let rules = self.address_rule(address, limit).into_iter().collect();
        self.admit(rules, None).await
    }

    fn address_rule(&self, address: IpAddr, limit: u32) -> Option<Rule> {
        (limit > 0).then(|| self.rule(("address", network(address)), limit, PASSWORD_WINDOW))
    }

    fn rule(&self, counted: impl Hash, limit: u32, window: Duration) -> Rule {
        let key = self.hasher.hash_one(counted);
        Rule {
            key,
            limit,
            window,
            backs_off: false,
        }
    }

    async fn admit(&self, rules: Vec<Rule>, place: Option<u64>) -> Result<Guess<'_>, Throttled> {
        let deadline = Instant::now() + MAX_WAIT;
        loop {
            let settled = self.settled.notified();
            if self.take_places(&rules)? {
                return Ok(Guess {
                    throttle: self,
                    rules,
                    place,
                    outcome: Outcome::Wrong,
                });
            }
            let retry_after = Duration::from_secs(1);
            let waited = timeout_at(deadline, settled).await;
            waited.map_err(|_| Throttled { retry_after })?;
        }
    }

    /// Takes a place under every rule, or under none.
    fn take_places(&self, rules: &[Rule]) -> Result<bool, Throttled> {
        let now = Instant::now();
        let mut counters = self.counters.lock();
        let counted: Vec<_> = rules
            .iter()
            .map(|rule| (rule, rule.read(&counters, now)))
            .collect();
        let spent = counted
            .iter()
            .filter(|(rule, c)| c.failures >= rule.limit && now < c.resets_at);
        if let Some(retry_after) = spent.map(|(_, c)| c.resets_at - now).max() {
            return Err(Throttled { retry_after });
        }
        if counted
            .iter()
            .any(|(rule, c)| c.in_hand >= rule.limit.saturating_sub(c.failures).max(1))
        {
            return Ok(false);
        }
        for (rule, mut counter) in counted {
            counter.in_hand += 1;
            counters.insert(rule.key, counter);
        }
        Ok(true)
    }
}

impl Throttled {
    pub(super) fn refusal(&self, cause: &str) -> ApiError {
        let secs = self.retry_after.as_secs();
        let wait = match secs.div_ceil(60) {
            0 | 1 => "a minute".to_owned(),
            minutes @ 2..120 => format!("{minutes} minutes"),
            minutes => format!("{} hours", minutes.div_ceil(60)),
        };
        let text = format!("{cause}. Try again in {wait}.");
        ApiError {
            retry_after_secs: Some(secs + 1),
            ..ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too_many_attempts", text)
        }
    }
}

impl Rule {
    fn read(&self, counters: &Cache<u64, Counter>, now: Instant) -> Counter {
        match counters.get(&self.key) {
            Some(counter)
                if counter.failures > 0 && (self.backs_off || now < counter.resets_at) =>
            {
                *counter
            }
            lapsed => Counter {
                failures: 0,
                in_hand: lapsed.map_or(0, |counter| counter.in_hand),
                resets_at: now + self.window,
            },
        }
    }
}

impl Guess<'_> {
    pub(super) fn was_right(mut self) {
        self.outcome = Outcome::Right;
        if let Some(place) = self.place {
            self.throttle.familiar.lock().insert(place, ());
        }
    }

    /// The guess was never checked, because the directory was away.
    pub(super) fn withdraw(mut self) {
        self.outcome = Outcome::Unchecked;
    }
}

impl Drop for Guess<'_> {
    fn drop(&mut self) {
        let now = Instant::now();
        let mut counters = self.throttle.counters.lock();
        for rule in &self.rules {
            let mut counter = rule.read(&counters, now);
            counter.in_hand = counter.in_hand.saturating_sub(1);
            match (&self.outcome, rule.backs_off) {
                (Outcome::Wrong, false) => counter.failures += 1,
                (Outcome::Wrong, true) => {
                    counter.failures += 1;
                    let doublings = counter.failures.saturating_sub(rule.limit);
                    counter.resets_at = now + rule.window * 2_u32.pow(doublings.min(MAX_DOUBLINGS));
                }
                (Outcome::Right, true) => counter.failures = 0,
                (Outcome::Right, false) | (Outcome::Unchecked, _) => {}
            }
            if counter.failures == 0 && counter.in_hand == 0 {
                counters.remove(&rule.key);
            } else {
                counters.insert(rule.key, counter);
            }
        }
        self.throttle.settled.notify_waiters();
    }
}

/// One IPv6 subscriber holds a whole /64.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn host(n: u32) -> IpAddr {
        std::net::Ipv4Addr::from_bits(0xc000_0200 + n).into()
    }

    #[tokio::test(start_paused = true)]
    async fn failures_stop_guesses_until_the_window_ends() {
        let throttle = Throttle::new();
        for name in ["a", "b", "c"] {
            assert!(throttle.password(host(1), 3, name).await.is_ok());
        }
        tokio::time::advance(Duration::from_secs(60)).await;
        let refusal = throttle.password(host(1), 3, "d").await.err();
        assert_eq!(refusal.map(|r| r.retry_after.as_secs()), Some(240));
        assert!(throttle.password(host(2), 3, "d").await.is_ok());
        tokio::time::advance(Duration::from_secs(240)).await;
        assert!(throttle.password(host(1), 3, "d").await.is_ok());
    }

    #[tokio::test]
    async fn strangers_are_stopped_without_locking_the_user_out() {
        let throttle = Throttle::new();
        let at_home = throttle.password(host(0), 0, "alice").await;
        at_home.expect("admitted").was_right();
        for n in 1..=FAILURES_BY_NAME {
            assert!(throttle.password(host(n), 0, "alice").await.is_ok());
        }
        assert!(throttle.password(host(200), 0, "alice").await.is_err());
        assert!(throttle.password(host(0), 0, "alice").await.is_ok());
    }

    #[tokio::test]
    async fn a_guess_beyond_the_limit_waits_for_those_in_hand() {
        let throttle = Throttle::new();
        let first = throttle.nameless(host(1), 1).await.expect("admitted");
        let mut second = Box::pin(throttle.nameless(host(1), 1));
        assert!(second.as_mut().now_or_never().is_none());
        first.was_right();
        let second = second.await.expect("admitted after a success");

        let mut third = Box::pin(throttle.nameless(host(1), 1));
        assert!(third.as_mut().now_or_never().is_none());
        drop(second);
        assert!(third.await.is_err());
    }

    #[tokio::test(start_paused = true)]
    async fn a_year_of_guessing_codes_gets_few_guesses_until_one_is_right() {
        let (throttle, start) = (Throttle::new(), Instant::now());
        let mut guesses = 0;
        while start.elapsed() < Duration::from_hours(365 * 24) {
            match throttle.code("alice").await {
                Ok(_) => guesses += 1,
                Err(refusal) => tokio::time::advance(refusal.retry_after).await,
            }
            assert!(guesses < 80);
        }
        throttle.code("alice").await.expect("admitted").was_right();
        for _ in 0..CODE_FAILURES {
            assert!(throttle.code("alice").await.is_ok());
        }
    }

    #[test]
    fn an_ipv6_subscriber_is_one_address() {
        let of = |text: &str| network(text.parse().expect("an address"));
        assert_eq!(of("2001:db8::1"), of("2001:db8::ffff:2"));
        assert_ne!(of("2001:db8::1"), of("2001:db8:0:1::1"));
        assert_eq!(of("::ffff:192.0.2.1"), of("192.0.2.1"));
    }
}
