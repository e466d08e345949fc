//! What clients asked, where and when, and what they were told.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::harness::{Reply, Request};

/// A session and a code are numbered by the test. A grant is named by the code that began it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    SignIn,
    Authorize,
    Logout,
    Redeem { code: usize },
    Refresh { code: usize },
    Revoke { code: usize },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    Done,
    /// The credential was called invalid.
    Refused,
    /// A 503 or no answer. It may still have had its effect.
    Unknown,
    /// An answer that no fault excuses, such as a 500.
    Wrong(String),
}

#[derive(Clone, Debug)]
pub struct Event {
    pub session: usize,
    pub action: Action,
    pub node: usize,
    pub began: Duration,
    pub ended: Duration,
    pub outcome: Outcome,
}

pub struct History {
    start: Instant,
    events: Mutex<Vec<Event>>,
}

impl History {
    pub fn new() -> Self {
        Self {
            start: Instant::now(),
            events: Mutex::default(),
        }
    }

    /// Sends the request and records it. Gives the reply if it was a success.
    pub async fn record(
        &self,
        session: usize,
        action: Action,
        node: usize,
        request: Request,
    ) -> Option<Reply> {
        let began = self.start.elapsed();
        let reply = request.try_send().await.ok();
        let ended = self.start.elapsed();
        let outcome = reply
            .as_ref()
            .map_or(Outcome::Unknown, |reply| classify(action, reply));
        let reply = reply.filter(|_| outcome == Outcome::Done);
        self.events.lock().push(Event {
            session,
            action,
            node,
            began,
            ended,
            outcome,
        });
        reply
    }

    pub fn events(&self) -> Vec<Event> {
        self.events.lock().clone()
    }

    pub fn len(&self) -> usize {
        self.events.lock().len()
    }

    pub fn count(&self, matches: impl Fn(&Event) -> bool) -> usize {
        self.events
            .lock()
            .iter()
            .filter(|event| matches(event))
            .count()
    }
}

fn classify(action: Action, reply: &Reply) -> Outcome {
    let redirects_with = |name| {
        reply
            .header("location")
            .and_then(|_| reply.redirect_param(name))
    };
    match (action, reply.status) {
        (_, 503) => Outcome::Unknown,
        (Action::Authorize, 200..400) => {
            match (redirects_with("code"), redirects_with("error").as_deref()) {
                (Some(_), _) => Outcome::Done,
                (None, Some("temporarily_unavailable")) => Outcome::Unknown,
                (None, _) => Outcome::Refused,
            }
        }
        (_, 200 | 204) => Outcome::Done,
        (Action::Logout, 401) => Outcome::Refused,
        (_, 400) if reply.json()["error"] == "invalid_grant" => Outcome::Refused,
        _ => Outcome::Wrong(format!("{reply:?}")),
    }
}
