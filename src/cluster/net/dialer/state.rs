//! The state of each address that is dialled, and which node it leads to.

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio_util::sync::DropGuard;

use crate::cluster::{
    gossip::Gossip,
    local_node::LocalNode,
    net::{
        client::{Endpoint, Transport},
        enrol::Enroller,
        targets::Target,
    },
};

pub(in crate::cluster) struct Dialer {
    pub(super) local: Arc<LocalNode>,
    pub(super) gossip: Arc<Gossip>,
    pub(super) transport: Arc<Transport>,
    pub(super) enroller: Arc<Enroller>,
    pub(super) connections: Mutex<BTreeMap<Target, ConnectionStatus>>,
    /// `None` until the name has been resolved once. A failed look-up keeps the last addresses.
    pub(super) discovered: Mutex<Option<Vec<SocketAddr>>>,
}

pub(super) struct ConnectionStatus {
    pub(super) state: State,
    /// The node that was last linked here.
    pub(super) node_id: Option<String>,
    pub(super) _stop: DropGuard,
}

#[derive(Clone, PartialEq)]
pub(super) enum State {
    FirstTry,
    Linked,
    Failed(String),
    /// The address is this node's own.
    Own,
    /// Another address already leads to the same node.
    Duplicate,
}

/// An address that a node dials, at which it has not found a member.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Unreached {
    pub(crate) url: String,
    pub(crate) error: String,
}

impl Dialer {
    /// The addresses that lead to no member just now, and why.
    pub(in crate::cluster) fn unreached(&self) -> Vec<Unreached> {
        let connections = self.connections.lock();
        let failed = connections
            .iter()
            .filter_map(|(target, status)| match &status.state {
                State::Failed(error) if status.node_id.is_none() => Some(Unreached {
                    url: target.to_string(),
                    error: error.clone(),
                }),
                _ => None,
            });
        failed.collect()
    }

    pub(super) fn retain_connections(&self, keep: impl Fn(&Target) -> bool) {
        let mut connections = self.connections.lock();
        let dropped: Vec<_> = connections
            .extract_if(.., |target, _| !keep(target))
            .collect();
        for id in dropped.into_iter().filter_map(|(_, status)| status.node_id) {
            self.forget_if_unused(&connections, &id);
        }
    }

    fn forget_if_unused(&self, connections: &BTreeMap<Target, ConnectionStatus>, id: &str) {
        if connections
            .values()
            .all(|status| status.node_id.as_deref() != Some(id))
        {
            self.transport.set_endpoint(id, None);
            self.gossip.stop_dialling(id);
        }
    }

    /// Routes calls for the node `id` to `target`. Returns false if another connection already
    /// leads to that node.
    pub(super) fn link(&self, target: &Target, id: &str, endpoint: &Endpoint) -> bool {
        let mut connections = self.connections.lock();
        let leads_there = |status: &ConnectionStatus| status.node_id.as_deref() == Some(id);
        if (connections.values()).any(|status| leads_there(status) && status.state == State::Linked)
        {
            return false;
        }
        let Some(status) = connections.get_mut(target) else {
            return false;
        };
        status.state = State::Linked;
        if let Some(former) = status.node_id.replace(id.to_owned()) {
            self.forget_if_unused(&connections, &former);
        }
        self.transport.set_endpoint(id, Some(endpoint.clone()));
        true
    }

    pub(super) fn set_state(&self, target: &Target, state: State) {
        if let Some(status) = self.connections.lock().get_mut(target) {
            status.state = state;
        }
    }
}
