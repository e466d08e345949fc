//! The simulated nodes, and how one is started and stopped.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::SeqCst},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::{
    faults::Faults,
    network::{Port, Wires},
    workload::History,
};
use crate::{
    cluster::{local::Local, modes::Modes, upkeep::Upkeep},
    config::{Config, Live, Mode},
    state::{
        SCHEMA,
        member::{self, Enrolment, PublicKeys},
    },
    store::{
        Txn,
        simulated::{Disk, File},
    },
};

const START_OF_TIME_MS: i64 = 1_800_000_000_000;
const STARTUP_WAIT: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Shape {
    Mesh,
    Hub,
    Line,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Setup {
    pub(super) seed: u64,
    pub(super) size: usize,
    pub(super) shape: Shape,
    pub(super) mode: Mode,
    pub(super) interval_secs: u64,
    pub(super) steps: usize,
    pub(super) faults: Faults,
    /// Whether the state takes several pages.
    pub(super) is_bulky: bool,
}

pub(super) struct World {
    pub(super) setup: Setup,
    pub(super) hosts: Vec<Host>,
    pub(super) wires: Mutex<Wires>,
    pub(super) history: Mutex<History>,
    random: Mutex<fastrand::Rng>,
    began: Instant,
    verbose: bool,
}

#[derive(Default)]
pub(super) struct Host {
    pub(super) disk: Disk,
    pub(super) backup: Mutex<Option<File>>,
    pub(super) skew_ms: Arc<AtomicI64>,
    /// For the next start, in place of the cluster's.
    pub(super) mode: Mutex<Option<Mode>>,
    process: Mutex<Option<Arc<Modes>>>,
}

impl Setup {
    pub(super) fn new(size: usize, shape: Shape, mode: Mode) -> Self {
        Self {
            seed: 0,
            size,
            shape,
            mode,
            interval_secs: 5,
            steps: 30,
            faults: Faults::default(),
            is_bulky: false,
        }
    }

    /// Most clusters are small, as most bugs need few nodes and small runs are quick.
    pub(super) fn from_seed(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed ^ 0x5eed);
        let size = match random.u32(..1000) {
            0 if seed.is_multiple_of(20) => random.usize(21..=50),
            1..5 => random.usize(9..=20),
            5..60 => random.usize(6..=8),
            _ => random.choice([2, 3, 3, 3, 4, 5]).unwrap(),
        };
        let shapes = [Shape::Mesh, Shape::Mesh, Shape::Hub, Shape::Line];
        let modes = [
            Mode::Off,
            Mode::Eventual,
            Mode::Forwarding,
            Mode::Strict,
            Mode::Strict,
        ];
        Self {
            seed,
            interval_secs: random.choice([1, 5]).unwrap(),
            faults: Faults::choose(&mut random),
            is_bulky: random.u32(..100) < 25,
            ..Self::new(
                size,
                random.choice(shapes).unwrap(),
                random.choice(modes).unwrap(),
            )
        }
    }

    pub(super) fn with_every_fault(self) -> Self {
        let faults = Faults::ALL;
        Self { faults, ..self }
    }

    pub(super) fn links(&self, a: usize, b: usize) -> bool {
        match self.shape {
            Shape::Mesh => a != b,
            Shape::Hub => (a == 0) != (b == 0),
            Shape::Line => a.abs_diff(b) == 1,
        }
    }

    /// Whether one relay is enough between any two nodes.
    pub(super) fn is_compact(&self) -> bool {
        self.shape != Shape::Line || self.size <= 3
    }
}

impl World {
    /// A cluster that has formed, and has had no fault yet.
    pub(super) async fn start(setup: Setup, verbose: bool) -> Arc<Self> {
        let world = Self::new(setup, verbose);
        world.boot_all().await;
        world
    }

    /// The same, from disks that already list every member, which is far quicker for many nodes.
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

    fn new(setup: Setup, verbose: bool) -> Arc<Self> {
        let world = Arc::new(Self {
            setup,
            hosts: (0..setup.size).map(|_| Host::default()).collect(),
            wires: Mutex::default(),
            history: Mutex::default(),
            random: Mutex::new(fastrand::Rng::with_seed(setup.seed)),
            began: Instant::now(),
            verbose,
        });
        world.note(format_args!("{setup:?}"));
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
        let local = Local::new(id(index), store, self.config(host), self.number(u64::MAX));
        let modes = Modes::new(local.clone(), Arc::new(Port::new(self, index)));
        Upkeep::start(modes.gossip.clone(), keys(index))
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

    pub(super) fn crash(&self, index: usize) {
        if let Some(node) = self.hosts[index].process.lock().take() {
            node.local.stop.cancel();
            node.local.store.close();
            let drifts = node.gossip.counters.drifts_found.load(SeqCst);
            self.history.lock().drifts += drifts;
        }
    }

    pub(super) fn shut_down(&self) {
        (0..self.setup.size).for_each(|index| self.crash(index));
    }

    pub(super) fn node(&self, index: usize) -> Option<Arc<Modes>> {
        self.hosts[index].process.lock().clone()
    }

    pub(super) fn neighbours(&self, index: usize) -> impl Iterator<Item = usize> {
        (0..self.setup.size).filter(move |peer| self.setup.links(index, *peer))
    }

    pub(super) fn number(&self, below: u64) -> u64 {
        self.random.lock().u64(..below)
    }

    pub(super) fn any_index(&self) -> usize {
        self.number(self.setup.size as u64) as usize
    }

    pub(super) fn chance(&self, percent: u64) -> bool {
        self.number(100) < percent
    }

    /// Often no time at all, so that operations overlap.
    pub(super) fn pause(&self) -> Duration {
        let longest_ms = [1, 10, 100, 1500][self.number(4) as usize];
        Duration::from_millis(self.number(longest_ms))
    }

    /// The true time, which no node knows.
    pub(super) fn elapsed_ms(&self) -> u64 {
        self.began.elapsed().as_millis() as u64
    }

    pub(super) fn note(&self, event: std::fmt::Arguments<'_>) {
        if self.verbose {
            println!("{:>7} ms  {event}", self.elapsed_ms());
        }
    }
}

pub(super) fn id(index: usize) -> String {
    format!("n{index}")
}

pub(super) fn index_of(id: &str) -> usize {
    id[1..].parse().unwrap()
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
        node.gossip.keep_in_step(&peer).await;
        let _ = timeout(node.local.interval(), node.gossip.returned.notified()).await;
        sleep(Duration::from_millis(50)).await;
    }
}

async fn start_up(node: Arc<Modes>, neighbours: Vec<usize>) {
    let level = || {
        neighbours
            .iter()
            .all(|n| node.gossip.has_caught_up_with(&id(*n)))
    };
    crate::cluster::local::wait_until(&node.gossip.progress, STARTUP_WAIT, level).await;
    node.local.started.store(true, SeqCst);
}
