//! Limits on how often one caller may do something. Each node counts for itself.

pub(super) mod guesses;
pub(super) mod quota;
