//! The state of the simulated network: which links are cut, and what has crossed it.

use std::collections::BTreeMap;

#[derive(Default)]
pub(super) struct Wires {
    /// The directions that are cut, and whether the sender is told so or left waiting.
    pub(super) cut: BTreeMap<(usize, usize), Cut>,
    /// A node whose calls fail, though it is called and can reply.
    pub(super) cannot_dial: Option<usize>,
    pub(super) is_lossy: bool,
    pub(super) messages: u64,
    pub(super) bytes: u64,
    /// When a voter answered an asker.
    pub(super) votes: Vec<(u64, usize, usize)>,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Cut {
    Refuses,
    Swallows,
}
