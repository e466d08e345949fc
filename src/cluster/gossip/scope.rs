//! The maps that two nodes exchange. Some stay on their node if either of the two is in mode `off`.

use crate::{config::Mode, state::maps::LOCAL_WHEN_OFF, store::Cursor};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::cluster) struct Scope {
    pub(super) is_partial: bool,
}

impl Scope {
    pub(in crate::cluster) fn between(ours: Mode, theirs: Mode) -> Self {
        Self {
            is_partial: ours.min(theirs) == Mode::Off,
        }
    }

    pub(super) fn includes(self, map: &str) -> bool {
        !(self.is_partial && LOCAL_WHEN_OFF.iter().any(|local| local.0 == map))
    }

    /// Returns `cursor`, unless it skipped maps that the two nodes now exchange.
    pub(super) fn usable(self, cursor: Option<Cursor>) -> Option<Cursor> {
        cursor.filter(|cursor| self.is_partial || !cursor.is_partial)
    }
}
