//! What goes wrong. Each seed enables some kinds of fault, so that rare combinations get their turn.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use tokio::time::sleep;

use super::{workload::FUTURE_MAP, world::World};
use crate::store::simulated::File;

const HOUR_MS: i64 = 3_600_000;

pub(super) async fn maybe_inject(world: &Arc<World>) {
    let (faults, index) = (world.setup.faults, world.any_index());
    let host = &world.hosts[index];
    world.wires.lock().is_lossy = faults.lossy;
    if world.node(index).is_none() {
        world.note(format_args!("n{index} starts"));
        return world.boot(index).await;
    }
    match world.number(24) {
        0 | 1 if faults.partitions => split(world),
        2 | 3 if faults.partitions => {
            let (to, cut) = (world.any_index(), world.any_cut());
            world.note(format_args!("n{index} to n{to} {cut:?}"));
            world.wires.lock().cut.insert((index, to), cut);
        }
        4 | 5 if faults.partitions => {
            world.note(format_args!("the links heal"));
            world.wires.lock().cut.clear();
        }
        6 | 7 if faults.crashes => {
            world.note(format_args!("n{index} crashes"));
            world.crash(index);
        }
        8..=10 if faults.disk_loss && host.backup.lock().is_none() => {
            world.note(format_args!("n{index} is backed up"));
            *host.backup.lock() = Some(host.disk.backup());
        }
        8..=11 if faults.disk_loss => {
            let backup = host.backup.lock().take();
            world.note(format_args!(
                "n{index} loses its disk; backup: {}",
                backup.is_some()
            ));
            restore(world, index, backup.unwrap_or_default()).await;
        }
        12 | 13 if faults.clocks => {
            let skew_ms = [0, 0, 900, -900, 20_000, HOUR_MS, -HOUR_MS][world.number(7) as usize];
            world.note(format_args!("n{index} has its clock set to {skew_ms:+} ms"));
            host.skew_ms.store(skew_ms, SeqCst);
        }
        14 | 15 if faults.full_disks => {
            let is_full = world.chance(50);
            world.note(format_args!("n{index} has a full disk: {is_full}"));
            host.disk.set_full(is_full);
        }
        16 | 17 if faults.damage => {
            let key = world.number(3).to_string();
            world.note(format_args!("n{index} loses the row {key}"));
            host.disk.lose(FUTURE_MAP.0, &key);
        }
        _ => {}
    }
}

pub(super) async fn restore(world: &Arc<World>, index: usize, backup: File) {
    world.crash(index);
    world.hosts[index].disk.restore(backup);
    world
        .history
        .lock()
        .note_disk_loss(index, world.elapsed_ms());
    world.boot(index).await;
}

/// Ends every fault except wrong clocks, and waits as long as the cluster may take to converge.
pub(super) async fn heal(world: &Arc<World>) {
    world.note(format_args!("everything heals"));
    {
        let mut wires = world.wires.lock();
        wires.cut.clear();
        wires.is_lossy = false;
    }
    for index in 0..world.setup.size {
        world.hosts[index].disk.set_full(false);
        if world.node(index).is_none() {
            world.boot(index).await;
        }
    }
    // Allow for one exchange that hangs, a retry, a round to repair and a round to compare digests.
    let mut settle_secs = 11 + 3 * world.setup.interval_secs;
    if world.setup.faults.damage {
        settle_secs += 2 * 16 * 60;
    }
    sleep(Duration::from_secs(settle_secs)).await;
}

fn split(world: &World) {
    let sides: Vec<_> = world.hosts.iter().map(|_| world.chance(50)).collect();
    world.note(format_args!("the cluster splits: {sides:?}"));
    let (cut, size) = (world.any_cut(), sides.len());
    let pairs = (0..size).flat_map(|a| (0..size).map(move |b| (a, b)));
    let across = pairs.filter(|(a, b)| sides[*a] != sides[*b]);
    world.wires.lock().cut = across.map(|pair| (pair, cut)).collect();
}
