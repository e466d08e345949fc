//! When a node may accept credentials.

use std::sync::atomic::Ordering::SeqCst;

use serde::{Deserialize, Serialize};

use super::handle::Cluster;
use crate::cluster::{gossip::PEER_WAIT, local_node::wait_until, membership::MemberStatus};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Readiness {
    Ready,
    /// No peer has answered since it started. It serves what it has.
    Stale,
    /// It started with no enrolled peer, and serves sign-in and the admin API while it finds some.
    Joining,
    CatchingUp,
    AwaitingKey,
    Removed,
}

impl Readiness {
    /// Whether every route is served, and `/health/ready` answers 200.
    pub(crate) fn is_ready(self) -> bool {
        matches!(self, Self::Ready | Self::Stale)
    }

    pub(crate) fn serves_admin(self) -> bool {
        self.is_ready() || self == Self::Joining
    }

    pub(crate) fn reason(self) -> &'static str {
        match self {
            Self::Ready => "ready",
            Self::Stale => "no peer has answered, so this node's state may be stale",
            Self::Joining => "waiting to join its peers",
            Self::CatchingUp => "catching up with its peers",
            Self::AwaitingKey => "waiting for the cluster's wrapping key",
            Self::Removed => "this node was removed from the cluster",
        }
    }
}

impl Cluster {
    pub(crate) fn readiness(&self) -> Readiness {
        let (local, gossip) = (&self.0.local, &self.0.modes.gossip);
        match self.obstacle() {
            Some(obstacle) => obstacle,
            None if local.expects_peers.load(SeqCst) && !gossip.has_caught_up_with_any() => {
                Readiness::Stale
            }
            None => Readiness::Ready,
        }
    }

    /// Why this node cannot serve a request, if it cannot. It takes no lock when the node is ready.
    /// After a key rotation it waits up to a second for the new key, so that requests do not fail.
    pub(crate) async fn why_not_ready(&self) -> Option<Readiness> {
        let obstacle = self.obstacle();
        if obstacle != Some(Readiness::AwaitingKey) {
            return obstacle;
        }
        wait_until(&self.0.keyring.key_added, PEER_WAIT, || {
            self.obstacle() != obstacle
        })
        .await;
        self.obstacle()
    }

    fn obstacle(&self) -> Option<Readiness> {
        let local = &self.0.local;
        if local.roster().status(&local.id) == Some(MemberStatus::Removed) {
            Some(Readiness::Removed)
        } else if self.wrapping_key_id().is_none() {
            Some(Readiness::AwaitingKey)
        } else if local.has_started() {
            None
        } else if self.0.started_alone {
            Some(Readiness::Joining)
        } else {
            Some(Readiness::CatchingUp)
        }
    }
}
