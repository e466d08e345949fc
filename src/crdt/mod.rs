//! The replicated data types and their clock, with no I/O.
//!
//! Merging needs no schema: a record says how its fields are ordered. That is what lets a node
//! store, merge and relay maps and fields that only a newer version understands.

pub(crate) mod cbor;
mod cell;
mod clock;
mod record;
pub(crate) mod set;
#[cfg(test)]
mod tests;

pub(crate) use cell::Cell;
pub(crate) use clock::{Clock, Stamp};
pub(crate) use record::Record;

/// A state that nodes combine without coordination.
///
/// `merge` must be commutative, associative and idempotent, so that nodes which have seen the same
/// writes hold the same state, whatever the order and however often they saw them.
pub(crate) trait Crdt {
    fn merge(&mut self, other: &Self);
}
