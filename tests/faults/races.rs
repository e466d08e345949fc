//! Many codes, each redeemed on all nodes at once.

use std::ops::Range;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::sleep;

use super::checker::check;
use super::history::{Action, Event, History, Outcome};
use super::rig::{Fault, Rig, STALL, seeded, setting};
use crate::harness::PATIENCE;

/// Enough for a batch under each kind of fault.
const USUAL_CODES: usize = 70;
const MAX_BATCH: usize = 50;

#[tokio::test]
async fn forwarding_gives_exactly_one_response_for_each_raced_code() {
    without_faults("forwarding").await;
}

#[tokio::test]
async fn strict_gives_exactly_one_response_for_each_raced_code() {
    without_faults("strict").await;
}

#[tokio::test]
async fn forwarding_never_doubles_a_raced_code_under_faults() {
    with_faults("forwarding").await;
}

#[tokio::test]
async fn strict_never_doubles_a_raced_code_under_faults() {
    with_faults("strict").await;
}

async fn without_faults(mode: &str) {
    // A slow machine is no fault, so no vote may time out.
    let (rig, history) = (
        Rig::start(3, mode, PATIENCE.as_millis() as u32).await,
        History::new(),
    );
    for batch in batches() {
        race(&rig, &history, &codes(&rig, batch).await).await;
    }
    check(mode, &history.events());
    assert_eq!(history.count(|event| event.outcome == Outcome::Unknown), 0);
    assert_eq!(history.count(is_done), total());
}

async fn with_faults(mode: &str) {
    let (rig, history, mut rng) = (Rig::start(3, mode, 2000).await, History::new(), seeded());
    let mut faults = Vec::new();
    for batch in batches() {
        if faults.is_empty() {
            faults = Fault::of_each_kind(&mut rng);
        }
        let (fault, codes) = (faults.pop().unwrap(), codes(&rig, batch).await);
        let strike_at = history.len() + rng.usize(..codes.len() * 2);
        let strike = async {
            // Finer than the harness's waits, so that the fault lands among requests in flight.
            while history.len() < strike_at {
                sleep(Duration::from_millis(1)).await;
            }
            rig.inflict(&fault);
            if fault.stalls() {
                sleep(STALL).await;
                rig.mend(&fault).await;
            }
        };
        tokio::join!(race(&rig, &history, &codes), strike);
        rig.mend(&fault).await;

        // A spend that was only in memory shows now, and a code that was spared still works.
        let again = codes
            .iter()
            .map(|code| redeem(&rig, &history, code, rng.usize(..3)));
        join_all(again).await;
    }
    check(mode, &history.events());
    let (done, unknown) = (
        history.count(is_done),
        history.count(|event| event.outcome == Outcome::Unknown),
    );
    println!(
        "{mode}: {done} of {} codes were redeemed, and faults hit {unknown} requests",
        total()
    );
    assert!(
        done >= total() / 4 && unknown > 0,
        "the run proves too little"
    );
}

fn total() -> usize {
    setting("FAULT_CODES", USUAL_CODES)
}

fn batches() -> impl Iterator<Item = Range<usize>> {
    let size = (total() / 7).clamp(1, MAX_BATCH);
    (0..total())
        .step_by(size)
        .map(move |first| first..total().min(first + size))
}

/// A batch of numbered codes, made by each node in turn.
async fn codes(rig: &Rig, batch: Range<usize>) -> Vec<(usize, String)> {
    let make = async |number| {
        (
            number,
            rig.admin
                .at(&rig.nodes[number % 3])
                .code(&rig.client, "email")
                .await,
        )
    };
    join_all(batch.map(make)).await
}

async fn race(rig: &Rig, history: &History, codes: &[(usize, String)]) {
    join_all(
        codes
            .iter()
            .flat_map(|code| (0..3).map(|node| redeem(rig, history, code, node))),
    )
    .await;
}

async fn redeem(rig: &Rig, history: &History, (code, secret): &(usize, String), node: usize) {
    let request = rig.admin.at(&rig.nodes[node]).redeem(&rig.client, secret);
    history
        .record(0, Action::Redeem { code: *code }, node, request)
        .await;
}

fn is_done(event: &Event) -> bool {
    event.outcome == Outcome::Done
}
