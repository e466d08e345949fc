//! This node's own keys, and the wrapping key that all nodes share.

mod distribution;
mod identity;
mod keyring;

pub(super) use distribution::{IS_IN_USE, KeyDistributor, note_milestones};
pub(super) use identity::{Identity, Introduction};
pub(super) use keyring::Keyring;
