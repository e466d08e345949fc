//! Every decoder of what peers send, for property tests and fuzzing.

use super::{
    gossip, net,
    quorum::{self, SpendClaim},
    service::NodeReport,
};
use crate::{crdt::cbor, store::Entry};

/// Decodes `plain` as each kind of message, and returns the entries that any of them carries.
pub(crate) fn entries_in(plain: &[u8]) -> Vec<Entry> {
    let _ = (
        cbor::decode::<SpendClaim>(plain),
        cbor::decode::<NodeReport>(plain),
    );
    net::decode(plain);
    [gossip::entries_in(plain), quorum::entries_in(plain)].concat()
}
