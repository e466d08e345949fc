//! The four values of `distributed_mode`: what each asks of the peers before a request succeeds.

mod denied;
mod replicas;
mod rules;
mod single_use;
mod spend;

pub(crate) use denied::Denied;
pub(crate) use replicas::Replicas;
pub(crate) use rules::Modes;
pub(crate) use single_use::SingleUse;
