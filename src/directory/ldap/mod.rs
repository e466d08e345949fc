//! What any LDAP directory needs: protected connections, fail-over between replicas, and a cache.
//! It knows no schema, and leaves it to its caller how the service binds.

pub(super) mod cache;
pub(super) mod connection;
pub(super) mod dn;
pub(super) mod entry;
pub(super) mod replicas;
