//! FreeIPA's replication topology, from which a node learns who its peers are.

/// FreeIPA's replicas and the replication agreements between them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Topology {
    pub(crate) replicas: Vec<Replica>,
    pub(crate) segments: Vec<(String, String)>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Replica {
    pub(crate) node_id: String,
    pub(crate) url: String,
}
