//! Starting a simulated node, and a whole cluster.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use tokio::time::{sleep, timeout};

use super::{
    network::Port,
    setup::{Setup, id},
    world::{Host, World},
};
use crate::{
    cluster::{LocalNode, Maintenance, Modes, wait_until},
    config::{Config, Live},
    state::{
        SCHEMA,
        member::{self, Enrolment, PublicKeys},
    },
    store::{Txn, simulated::Disk},
};

const START_OF_TIME_MS: i64 = 1_800_000_000_000;
const STARTUP_WAIT: Duration = Duration::from_secs(3);

impl World {
    /// A cluster that has formed, and has had no fault yet.
    pub(super) async fn start(setup: Setup, verbose: bool) -> Arc<Self> {
        let world = Self::new(setup, verbose);
        world.boot_all().await;
        world
    }

    /// Like `start`, but from disks that already list every member, which is far quicker for many
    /// nodes.
    pub(super) async fn start_enrolled(setup: Setup) -> Arc<Self> {
        let (world, disk) = (Self::new(setup, false), Disk::default());
        let store = disk.boot(SCHEMA, Arc::new(|| START_OF_TIME_MS as u64), 0);
        let pin_all = store.write(move |txn| (0..setup.size).for_each(|peer| pin(txn, peer, 0)));
        pin_all.await.unwrap();
        for host in &world.hosts {
            host.disk.restore(disk.backup());
        }
        world.boot_all().await;
        world
    }

    async fn boot_all(self: &Arc<Self>) {
        for index in 0..self.setup.size {
            self.boot(index).await;
        }
        sleep(Duration::from_secs(2 + self.setup.size as u64 / 10)).await;
    }

    pub(super) async fn boot(self: &Arc<Self>, index: usize) {
        let (host, began) = (&self.hosts[index], self.began);
        let skew_ms = host.skew_ms.clone();
        let clock = move || {
            (START_OF_TIME_MS + began.elapsed().as_millis() as i64 + skew_ms.load(SeqCst)) as u64
        };
        let store = host
            .disk
            .boot(SCHEMA, Arc::new(clock), self.number(u64::MAX));
        let local = LocalNode::new(id(index), store, self.config(host), self.number(u64::MAX));
        let modes = Modes::new(local.clone(), Arc::new(Port::new(self, index)));
        Maintenance::start(modes.gossip.clone(), keys(index))
            .await
            .unwrap();

        // Enrolment is not simulated: a node pins its neighbours, and gossip brings it the rest.
        let neighbours: Vec<_> = self.neighbours(index).collect();
        let strangers: Vec<_> = (neighbours.iter().copied())
            .filter(|peer| local.roster().status(&id(*peer)).is_none())
            .collect();
        let pin_all =
            move |txn: &mut Txn<'_>| strangers.iter().for_each(|peer| pin(txn, *peer, index));
        local.store.write(pin_all).await.unwrap();
        for peer in &neighbours {
            local.spawn(dial(modes.clone(), id(*peer)));
        }
        local.spawn(start_up(modes.clone(), neighbours));
        *host.process.lock() = Some(modes);
    }

    fn config(&self, host: &Host) -> Live {
        let toml = format!(
            "[gossip]\npeers = ['http://localhost:1']\nallowed_node_ids = ['n*']\n\
             interval_secs = {}\n[cluster]\ndistributed_mode = '{}'",
            self.setup.interval_secs,
            host.mode.lock().unwrap_or(self.setup.mode),
        );
        Live::new(Config::from_toml(&toml).unwrap())
    }
}

fn pin(txn: &mut Txn<'_>, peer: usize, voucher: usize) {
    member::pin(
        txn,
        &id(peer),
        &keys(peer),
        &id(voucher),
        Enrolment::JoinSecret,
    );
}

fn keys(index: usize) -> PublicKeys {
    PublicKeys {
        kem: vec![index as u8],
        signing: Some(vec![index as u8]),
    }
}

async fn dial(node: Arc<Modes>, peer: String) {
    loop {
        node.gossip.sync_with(&peer).await;
        let _ = timeout(node.local.interval(), node.gossip.retry_now.notified()).await;
        sleep(Duration::from_millis(50)).await;
    }
}

async fn start_up(node: Arc<Modes>, neighbours: Vec<usize>) {
    let caught_up = || {
        neighbours
            .iter()
            .all(|n| node.gossip.has_caught_up_with(&id(*n)))
    };
    wait_until(&node.gossip.progress, STARTUP_WAIT, caught_up).await;
    node.local.started.store(true, SeqCst);
}
