//! Everything that an administrator can do. Each operation checks its own permission, and commits
//! its audit entry with its change.

pub(super) mod audit;
pub(super) mod clients;
pub(super) mod diagnosis;
mod guarded_urls;
pub(super) mod health;
pub(super) mod keys;
pub(super) mod list;
pub(super) mod nodes;
pub(super) mod sessions;
pub(super) mod time;
pub(super) mod users;

use super::Gate;
use crate::cluster::Replicas;
use crate::directory::Directory;
use crate::login::ApiError;
use crate::store::{Entity, Txn};

/// The outcome of a write, and how many nodes hold it.
pub(super) type Written<T> = Result<(T, Replicas), ApiError>;

/// Writes the tombstone of something that is gone again. In `strict`, a deletion that is repeated
/// after a 503 then goes on failing until a majority holds it, and only after that finds nothing.
fn repeat_deletion<T: Entity>(txn: &mut Txn<'_>, key: &str) {
    if txn
        .record(T::MAP, key)
        .is_some_and(|record| record.is_deleted())
    {
        txn.delete::<T>(key);
    }
}

/// Only for assembly: a handler gets the one part that it uses.
pub(super) struct Operations {
    pub(super) audit: audit::AuditOps,
    pub(super) clients: clients::ClientOps,
    pub(super) keys: keys::KeyOps,
    pub(super) nodes: nodes::NodeOps,
    pub(super) sessions: sessions::SessionOps,
    pub(super) users: users::UserOps,
}

impl Operations {
    pub(super) fn new(gate: &Gate, directory: Directory) -> Self {
        let cluster = || gate.cluster.clone();
        Self {
            audit: audit::AuditOps {
                store: gate.cluster.store().clone(),
            },
            clients: clients::ClientOps {
                directory: directory.clone(),
                cluster: cluster(),
                clients: gate.clients.clone(),
            },
            keys: keys::KeyOps {
                cluster: cluster(),
                keys: gate.keys.clone(),
            },
            nodes: nodes::NodeOps { cluster: cluster() },
            sessions: sessions::SessionOps {
                clients: gate.clients.clone(),
                cluster: cluster(),
                directory: directory.clone(),
            },
            users: users::UserOps {
                cluster: cluster(),
                directory,
            },
        }
    }
}
