//! The state of each address that is dialled, and which node it leads to.

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio_util::sync::DropGuard;

use crate::cluster::{
    gossip::Gossip,
    local_node::Local,
    net::{
        client::{Endpoint, Transport},
        enrol::Enroller,
        targets::Target,
    },
};

pub(in crate::cluster) struct Dialer {
    pub(super) local: Arc<Local>,
    pub(super) gossip: Arc<Gossip>,
    pub(super) transport: Arc<Transport>,
    pub(super) enroller: Arc<Enroller>,
    pub(super) lines: Mutex<BTreeMap<Target, Slot>>,
    /// `None` until the name has been resolved once. A failed look-up keeps the last addresses.
    pub(super) discovered: Mutex<Option<Vec<SocketAddr>>>,
}

pub(super) struct Slot {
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
    Spare,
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
        let lines = self.lines.lock();
        let failed = lines.iter().filter_map(|(target, slot)| match &slot.state {
            State::Failed(error) if slot.node_id.is_none() => Some(Unreached {
                url: target.to_string(),
                error: error.clone(),
            }),
            _ => None,
        });
        failed.collect()
    }

    pub(super) fn retain_lines(&self, keep: impl Fn(&Target) -> bool) {
        let mut lines = self.lines.lock();
        let dropped: Vec<_> = lines.extract_if(.., |target, _| !keep(target)).collect();
        for id in dropped.into_iter().filter_map(|(_, slot)| slot.node_id) {
            self.forget_if_unused(&lines, &id);
        }
    }

    fn forget_if_unused(&self, lines: &BTreeMap<Target, Slot>, id: &str) {
        if lines
            .values()
            .all(|slot| slot.node_id.as_deref() != Some(id))
        {
            self.transport.set_endpoint(id, None);
            self.gossip.hang_up(id);
        }
    }

    /// Makes `target` the way to the node `id`, unless another line already is.
    pub(super) fn link(&self, target: &Target, id: &str, endpoint: &Endpoint) -> bool {
        let mut lines = self.lines.lock();
        let leads_there = |slot: &Slot| slot.node_id.as_deref() == Some(id);
        if (lines.values()).any(|slot| leads_there(slot) && slot.state == State::Linked) {
            return false;
        }
        let Some(slot) = lines.get_mut(target) else {
            return false;
        };
        slot.state = State::Linked;
        if let Some(former) = slot.node_id.replace(id.to_owned()) {
            self.forget_if_unused(&lines, &former);
        }
        self.transport.set_endpoint(id, Some(endpoint.clone()));
        true
    }

    pub(super) fn set_state(&self, target: &Target, state: State) {
        if let Some(slot) = self.lines.lock().get_mut(target) {
            slot.state = state;
        }
    }
}
