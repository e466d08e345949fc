//! Who belongs to the cluster.

mod node_id;
mod roster;
mod topology;

pub(super) use node_id::check_node_id;
pub(crate) use roster::MemberStatus;
pub(super) use roster::{Allowlist, Peer, Roster};
pub(crate) use topology::{Replica, Topology};
