//! How starting the cluster layer, and asking things of it, can fail.

use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    #[error("{0}")]
    Store(#[from] StoreError),
    #[error(
        "the table node_keys is damaged ({0}); put a backup in its place with `kith restore`, or delete the database and rejoin with `kithctl cluster bootstrap`"
    )]
    DamagedKeys(String),
    #[error("cannot set up calls to peers: {0}")]
    Client(String),
    #[error("{0}")]
    Cluster(#[from] ClusterError),
}

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum ClusterError {
    #[error("{0}")]
    Store(#[from] StoreError),
    #[error("this node is waiting for the cluster's wrapping key")]
    NoKey,
    #[error(
        "a majority of the cluster cannot be reached; the change is stored here, but may not hold everywhere yet"
    )]
    NoMajority,
    #[error(
        "a majority of the cluster cannot be reached, so nothing was removed; if the others are gone for good, force it: add `--force` to `kithctl cluster nodes remove`, or `force=true` in the API"
    )]
    NoMajorityToRemove,
    #[error("the join secret cannot be hashed now, so try again: {0}")]
    NoJoinKeys(String),
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    NotFound(String),
}
