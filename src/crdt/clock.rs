//! A hybrid logical clock: wall time where clocks are right, causal order where they are not.

use serde::{Deserialize, Serialize};

/// The low bits of a stamp's time count events within one millisecond.
const COUNTER_BITS: u32 = 16;

/// A point in the order of writes: hybrid time, then the writer as tie-break.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Stamp(u64, u32);

impl Stamp {
    pub(crate) const ZERO: Self = Self(0, 0);

    /// A stamp that is the same on every node, for writes whose order must not depend on a clock.
    pub(crate) const fn nth(n: u64) -> Self {
        Self(n, 0)
    }

    pub(crate) const fn at_ms(ms: u64) -> Self {
        Self(ms.saturating_mul(1 << COUNTER_BITS), 0)
    }

    /// The stamp just after this one. It is for a value that every node derives in the same way
    /// from an earlier write, as in a migration. Any later edit beats it.
    pub(crate) const fn successor(self) -> Self {
        Self(self.0.saturating_add(1), 0)
    }

    /// Whether the stamp came from [`Self::successor`] and not from a clock.
    pub(crate) const fn is_derived(self) -> bool {
        self.0 > 0 && self.1 == 0
    }

    pub(crate) const fn time(self) -> u64 {
        self.0
    }

    pub(crate) const fn ms(self) -> u64 {
        self.0 >> COUNTER_BITS
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Clock {
    last: Stamp,
}

impl Clock {
    /// A clock whose stamps all come after `floor`.
    pub(crate) fn resume(floor: Stamp, writer: u32) -> Self {
        Self {
            last: Stamp(floor.0, writer),
        }
    }

    /// A stamp later than every one that this clock has made or observed.
    pub(crate) fn tick(&mut self, now_ms: u64) -> Stamp {
        self.last.0 = self.last.0.saturating_add(1).max(Stamp::at_ms(now_ms).0);
        self.last
    }

    pub(crate) fn observe(&mut self, stamp: Stamp) {
        self.last.0 = self.last.0.max(stamp.0);
    }

    pub(crate) fn last(&self) -> Stamp {
        self.last
    }
}
