//! A cluster that moves from `off` to `eventual` a node at a time, and is too busy for digests.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use tokio::time::sleep;

use super::{
    faults,
    scenarios::{A_WHILE, store, write},
    setup::{Setup, Shape},
    workload::{FUTURE_MAP, put_bulk},
    world::{World, simulate},
};
use crate::{
    config::Mode,
    crdt::{Cell, Record},
    state::revocation::{self, Dependencies},
    store::simulated::File,
};

const SIZE: usize = 4;
const LOGOUTS: usize = 12;

#[test]
fn logouts_that_stayed_on_their_node_spread_once_no_node_is_off() {
    for seed in 0..30 {
        let shape = [Shape::Mesh, Shape::Hub, Shape::Line][seed as usize % 3];
        let setup = Setup::new(SIZE, shape, Mode::Off);
        simulate(async {
            let world = World::start(Setup { seed, ..setup }, false).await;
            change_modes_between_logouts(&world).await;
            for index in 0..SIZE {
                if world.node(index).unwrap().local.mode == Mode::Off {
                    restart(&world, index, Mode::Eventual).await;
                }
            }
            stay_busy(&world, A_WHILE).await;
            for index in 0..SIZE {
                assert_all_ended(&world, index);
            }
            world.shut_down();
        });
    }
}

#[test]
fn a_peer_that_calls_before_it_hears_of_the_change_gets_the_logouts() {
    simulate(async {
        let world = World::start(Setup::new(3, Shape::Mesh, Mode::Eventual), false).await;
        restart(&world, 0, Mode::Off).await;
        log_out_all(&world, 0).await;
        stay_busy(&world, A_WHILE).await;
        world.crash(0);
        sleep(A_WHILE).await;

        world.wires.lock().cannot_dial = Some(0);
        restart(&world, 0, Mode::Eventual).await;
        sleep(4 * A_WHILE).await;
        for index in 0..3 {
            assert_all_ended(&world, index);
        }
    });
}

#[test]
fn a_push_that_crosses_the_change_does_not_stand_for_the_logouts_that_it_left_out() {
    for seed in 0..10 {
        let setup = Setup::new(3, Shape::Mesh, Mode::Eventual);
        simulate(async {
            let world = World::start(Setup { seed, ..setup }, false).await;
            restart(&world, 1, Mode::Off).await;
            sleep(A_WHILE).await;
            // A peer that has no watermark for a run gets one only from that run's first push.
            restart(&world, 0, Mode::Eventual).await;
            sleep(Duration::from_millis(100)).await;
            log_out_all(&world, 0).await;
            // The push sets out, and is still on its way.
            sleep(Duration::from_millis(1)).await;
            world.wires.lock().cannot_dial = Some(1);
            restart(&world, 1, Mode::Eventual).await;
            sleep(Duration::from_millis(10)).await;
            world.wires.lock().cannot_dial = None;
            sleep(4 * A_WHILE).await;
            (0..3).for_each(|index| assert_all_ended(&world, index));
            world.shut_down();
        });
    }
}

#[test]
fn a_new_node_borrows_no_cursor_that_passed_over_a_logout() {
    simulate(async {
        let world = World::start(Setup::new(3, Shape::Mesh, Mode::Off), false).await;
        restart(&world, 0, Mode::Eventual).await;
        log_out_all(&world, 0).await;
        fill(&world, 1).await;

        // The source's cursor for the first node still dates from mode `off`, so it is partial.
        world.crash(0);
        restart(&world, 1, Mode::Eventual).await;
        join_by_way_of_the_second(&world, Mode::Eventual).await;
        meet_the_first(&world).await;
        assert_all_ended(&world, 2);
    });
}

#[test]
fn a_cursor_borrowed_in_off_does_not_stand_for_logouts() {
    simulate(async {
        let world = World::start(Setup::new(3, Shape::Mesh, Mode::Eventual), false).await;
        log_out_all(&world, 0).await;
        fill(&world, 1).await;

        // The source has the logouts, and its cursor covers them, but it does not pass them on.
        world.crash(0);
        restart(&world, 1, Mode::Off).await;
        join_by_way_of_the_second(&world, Mode::Off).await;
        restart(&world, 2, Mode::Eventual).await;
        meet_the_first(&world).await;
        assert_all_ended(&world, 2);
    });
}

/// More than a page, so that a new node names a source.
async fn fill(world: &World, index: usize) {
    write(world, index, |txn| {
        (0..10).for_each(|key| put_bulk(txn, &key.to_string(), 100_000));
    })
    .await;
    sleep(A_WHILE).await;
}

/// The third node starts afresh, and then loses its source.
async fn join_by_way_of_the_second(world: &Arc<World>, mode: Mode) {
    *world.hosts[2].mode.lock() = Some(mode);
    faults::restore(world, 2, File::default()).await;
    sleep(A_WHILE).await;
    world.crash(1);
}

async fn meet_the_first(world: &Arc<World>) {
    world.boot(0).await;
    while !world.node(2).unwrap().gossip.has_caught_up_with("n0") {
        sleep(Duration::from_millis(1)).await;
    }
}

async fn change_modes_between_logouts(world: &Arc<World>) {
    for number in 0..LOGOUTS {
        log_out(world, world.any_index(), number).await;
        stay_busy(world, 6 * world.pause()).await;
        let mode = [Mode::Off, Mode::Eventual, Mode::Eventual][world.number(3) as usize];
        restart(world, world.any_index(), mode).await;
        stay_busy(world, world.pause()).await;
    }
}

async fn restart(world: &Arc<World>, index: usize, mode: Mode) {
    world.crash(index);
    *world.hosts[index].mode.lock() = Some(mode);
    world.boot(index).await;
}

async fn log_out_all(world: &World, index: usize) {
    for number in 0..LOGOUTS {
        log_out(world, index, number).await;
    }
}

async fn log_out(world: &World, index: usize, number: usize) {
    write(world, index, move |txn| {
        revocation::revoke_session(txn, &number.to_string(), u64::MAX / 2)
    })
    .await;
}

async fn stay_busy(world: &World, time: Duration) {
    const SPACING: Duration = Duration::from_millis(200);
    for _ in 0..time.as_millis().div_ceil(SPACING.as_millis()) {
        write(world, world.any_index(), |txn| {
            let record = Record::default().with("tick", Cell::latest(txn.stamp(), &()));
            txn.merge(FUTURE_MAP, "busy", record);
        })
        .await;
        sleep(SPACING.min(time)).await;
    }
}

fn assert_all_ended(world: &World, index: usize) {
    let seed = world.setup.seed;
    for number in 0..LOGOUTS {
        let session = Dependencies {
            session: Some(number.to_string()),
            ..Dependencies::default()
        };
        let has_ended = session.check(&store(world, index)).is_err();
        assert!(has_ended, "seed {seed}: n{index} honours session {number}");
    }
    let counters = &world.node(index).unwrap().gossip.counters;
    assert_eq!(counters.drifts_found.load(SeqCst), 0, "seed {seed}");
}
