//! Single use: the claims that requests make on a code.
//!
//! A record holds every claim that this node knows of. A claim is held until the request that made
//! it gives up and releases it, and a released claim is never held again.

use serde::{Deserialize, Serialize};

use super::maps::SPENDS;
use crate::{
    crdt::{Cell, Record},
    store::Txn,
};

const CLAIM: &str = "claim/";
const HELD: u64 = 0;
const RELEASED: u64 = 1;

/// Bounds the record of a code that is presented over and over while it cannot be spent.
const MAX_CLAIMS: usize = 256;

/// One request's attempt to spend one code. Making the same claim twice is one spend.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Claim(pub(crate) u64);

impl Claim {
    pub(super) fn field(self) -> String {
        format!("{CLAIM}{:x}", self.0)
    }
}

/// Holds `claim` on the code `id`, unless another claim is held or this one was released.
pub(crate) fn hold(txn: &mut Txn<'_>, id: &str, expires_at_ms: u64, claim: Claim) -> bool {
    let field = claim.field();
    if let Some(record) = txn.record(SPENDS, id) {
        let in_the_way = |(name, cell): (&str, &Cell)| (name == field) != (cell.rank() == HELD);
        let mut claims = record.cells("").filter(|(name, _)| name.starts_with(CLAIM));
        if claims.any(in_the_way) || record.cells(CLAIM).count() >= MAX_CLAIMS {
            return false;
        }
    }
    let record = Record::expiring(expires_at_ms).with(field, Cell::counter(HELD));
    txn.merge(SPENDS, id, record);
    true
}

/// Only the request that made a claim may release it, and only once it will never issue on it.
pub(crate) fn release(txn: &mut Txn<'_>, id: &str, expires_at_ms: u64, claim: Claim) {
    if (txn.record(SPENDS, id)).is_none_or(|record| record.cells(CLAIM).count() < MAX_CLAIMS) {
        let record = Record::expiring(expires_at_ms).with(claim.field(), Cell::counter(RELEASED));
        txn.merge(SPENDS, id, record);
    }
}

/// The claims on a code that are known to be released.
pub(crate) fn released(record: &Record) -> Vec<Claim> {
    let released = record.cells(CLAIM).filter(|(_, c)| c.rank() == RELEASED);
    released
        .filter_map(|(hex, _)| u64::from_str_radix(hex, 16).ok().map(Claim))
        .collect()
}

/// Uses up a value that no node issued, such as a client's `jti`. False if this node has seen it.
pub(crate) fn use_once(txn: &mut Txn<'_>, id: &str, expires_at_ms: u64) -> bool {
    let fresh = txn.record(SPENDS, id).is_none();
    txn.merge(SPENDS, id, Record::expiring(expires_at_ms));
    fresh
}

pub(super) fn claims(record: &Record) -> usize {
    record.cells(CLAIM).count()
}
