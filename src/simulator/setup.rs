//! What a seed decides before a run starts: the size, shape and mode of the cluster, and its faults.

use crate::config::Mode;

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

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Faults {
    /// Loss, duplication, delay and reordering.
    pub(super) lossy: bool,
    pub(super) partitions: bool,
    pub(super) crashes: bool,
    /// Wipes and restores.
    pub(super) disk_loss: bool,
    pub(super) clocks: bool,
    pub(super) full_disks: bool,
    /// Rows that vanish from a disk, which only digests can find.
    pub(super) damage: bool,
}

impl Faults {
    pub(super) const ALL: Self = Self {
        lossy: true,
        partitions: true,
        crashes: true,
        disk_loss: true,
        clocks: true,
        full_disks: true,
        damage: false,
    };

    pub(super) fn choose(random: &mut fastrand::Rng) -> Self {
        let mut chance = |percent| random.u32(..100) < percent;
        if chance(10) {
            return Self::default();
        }
        Self {
            lossy: chance(50),
            partitions: chance(60),
            crashes: chance(50),
            disk_loss: chance(40),
            clocks: chance(25),
            full_disks: chance(15),
            damage: chance(2),
        }
    }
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

pub(super) fn id(index: usize) -> String {
    format!("n{index}")
}

pub(super) fn index_of(id: &str) -> usize {
    id[1..].parse().unwrap()
}
