//! Judges a history against what a mode promises, using nothing but what clients saw.

use std::time::Duration;

use super::history::{Action, Event, Outcome};

#[derive(Debug, PartialEq, Eq)]
enum Violation {
    WrongAnswer,
    RedeemedTwice,
    HonouredAfterRevocation,
    RefusedWithoutCause,
}

#[track_caller]
pub fn check(mode: &str, events: &[Event]) {
    for event in events {
        let related = related(events, event);
        let found = violation(mode, event, &related);
        assert_eq!(found, None, "in {mode}: {event:?}\nbeside {related:#?}");
    }
}

/// Whether the grant that began with `code` must be dead on every node once they have all met.
pub fn must_be_dead(events: &[Event], session: usize, code: usize) -> bool {
    let done = |action| {
        let same = |event: &&Event| {
            (event.session, event.action, &event.outcome) == (session, action, &Outcome::Done)
        };
        events.iter().filter(same).count()
    };
    done(Action::Logout) > 0
        || done(Action::Revoke { code }) > 0
        || done(Action::Redeem { code }) > 1
}

/// The other events that bear on this one: those of its code, and its session's logouts.
fn related<'a>(events: &'a [Event], event: &Event) -> Vec<&'a Event> {
    let code = |action| match action {
        Action::Redeem { code } | Action::Refresh { code } | Action::Revoke { code } => Some(code),
        Action::SignIn | Action::Authorize | Action::Logout => None,
    };
    let own = code(event.action);
    let bears = |other: &&Event| {
        other.action == Action::Logout || (own.is_some() && code(other.action) == own)
    };
    let others = events
        .iter()
        .filter(|other| other.session == event.session && !std::ptr::eq(*other, event));
    others.filter(bears).collect()
}

fn violation(mode: &str, event: &Event, related: &[&Event]) -> Option<Violation> {
    let revokes = |other: &Event| matches!(other.action, Action::Logout | Action::Revoke { .. });
    let redeems = |other: &Event| matches!(other.action, Action::Redeem { .. });
    match event.outcome {
        Outcome::Wrong(_) => Some(Violation::WrongAnswer),
        Outcome::Unknown => None,
        Outcome::Done if revokes(event) => None,
        Outcome::Done => related
            .iter()
            .filter(|other| other.outcome == Outcome::Done)
            .find_map(|other| {
                // Every mode keeps its word on the node that gave it, across a kill too.
                let same_node = other.node == event.node;
                let issues = event.action != Action::Authorize;
                if redeems(event) && redeems(other) && (same_node || mode != "eventual") {
                    Some(Violation::RedeemedTwice)
                } else if revokes(other)
                    && other.ended < event.began
                    && (same_node || (issues && mode == "strict"))
                {
                    Some(Violation::HonouredAfterRevocation)
                } else {
                    None
                }
            }),
        Outcome::Refused => {
            let earlier = || related.iter().filter(|other| other.began < event.ended);
            let rivals = || earlier().filter(|other| redeems(other));
            let excused = earlier().any(|other| revokes(other))
                // A fault may cost a raced code. The races without faults demand a winner.
                || (redeems(event) && rivals().count() > 0)
                // A replayed code revokes what it gave.
                || (!redeems(event) && rivals().count() > 1);
            (!excused).then_some(Violation::RefusedWithoutCause)
        }
    }
}

#[test]
fn the_checker_catches_each_broken_promise() {
    use Outcome::{Done, Refused, Unknown};
    use Violation::*;
    let (redeem, refresh) = (Action::Redeem { code: 7 }, Action::Refresh { code: 7 });
    let (revoke, revoke_other) = (Action::Revoke { code: 7 }, Action::Revoke { code: 8 });
    for (mode, first, second, node, expected) in [
        (
            "forwarding",
            (redeem, Done),
            (redeem, Done),
            1,
            Some(RedeemedTwice),
        ),
        (
            "eventual",
            (redeem, Done),
            (redeem, Done),
            0,
            Some(RedeemedTwice),
        ),
        ("eventual", (redeem, Done), (redeem, Done), 1, None),
        (
            "strict",
            (revoke, Done),
            (refresh, Done),
            1,
            Some(HonouredAfterRevocation),
        ),
        ("strict", (revoke, Unknown), (refresh, Done), 1, None),
        (
            "eventual",
            (Action::Logout, Done),
            (refresh, Done),
            0,
            Some(HonouredAfterRevocation),
        ),
        ("eventual", (Action::Logout, Done), (refresh, Done), 1, None),
        (
            "strict",
            (revoke_other, Done),
            (refresh, Refused),
            1,
            Some(RefusedWithoutCause),
        ),
        (
            "strict",
            (revoke_other, Done),
            (redeem, Refused),
            1,
            Some(RefusedWithoutCause),
        ),
        ("strict", (redeem, Unknown), (redeem, Refused), 1, None),
        (
            "strict",
            (redeem, Done),
            (refresh, Outcome::Wrong("500".into())),
            1,
            Some(WrongAnswer),
        ),
    ] {
        let event = |(action, outcome), node, at| {
            let (began, ended) = (Duration::from_secs(at), Duration::from_secs(at + 1));
            Event {
                session: 0,
                action,
                node,
                began,
                ended,
                outcome,
            }
        };
        let events = [event(first, 0, 0), event(second, node, 2)];
        assert_eq!(
            violation(mode, &events[1], &related(&events, &events[1])),
            expected,
            "{mode}: {events:?}"
        );
    }
}
