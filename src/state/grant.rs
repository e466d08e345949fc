//! The merge rules of a grant: who redeemed its code, and how far its refresh tokens have rotated.
//!
//! These fields share a record with the grant's description. The record lasts until the grant's
//! horizon, so a code that was redeemed on both sides of a partition is found however late it heals.

use super::{
    maps::{GRANTS, REVOKED_GRANTS},
    revocation::revoke_grant,
    spend::{self, Claim},
};
use crate::{
    crdt::{Cell, Record, Stamp},
    store::{Store, StoreError, Txn},
};

/// The rank is the newest generation; the value, when it was first issued, in milliseconds.
const GENERATION: &str = "generation";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rotation {
    /// Issue a refresh token of this generation.
    Issue(u64),
    /// The token was replaced some time ago, so it has leaked. The grant is now revoked.
    Reused,
    Revoked,
}

/// Notes that `claim` redeemed the code behind a grant.
pub(crate) fn redeemed(txn: &mut Txn<'_>, grant_id: &str, claim: Claim, horizon_ms: u64) {
    let record = Record::expiring(horizon_ms).with(claim.field(), Cell::flag());
    txn.merge(GRANTS, grant_id, record);
}

/// Notes the first refresh token, generation 0. Left to the first rotation, this field would outgrow the row's
/// place on its page, and the page would be split.
pub(crate) fn began(txn: &mut Txn<'_>, grant_id: &str, horizon_ms: u64) {
    issue(txn, grant_id, 0, horizon_ms);
}

/// Uses a refresh token of generation `presented`.
pub(crate) fn rotate(
    txn: &mut Txn<'_>,
    grant_id: &str,
    presented: u64,
    grace_ms: u64,
    horizon_ms: u64,
) -> Rotation {
    if txn.record(REVOKED_GRANTS, grant_id).is_some() {
        return Rotation::Revoked;
    }
    let (held, now_ms) = (txn.record(GRANTS, grant_id), txn.now_ms());
    let rotation = judge(held.as_ref(), presented, grace_ms, now_ms);
    match rotation {
        Rotation::Issue(generation) => issue(txn, grant_id, generation, horizon_ms),
        Rotation::Reused | Rotation::Revoked => revoke_grant(txn, grant_id, horizon_ms),
    }
    rotation
}

/// Whether a refresh token has not been replaced for good. It changes nothing.
pub(crate) async fn is_usable(
    store: &Store,
    grant_id: &str,
    presented: u64,
    grace_ms: u64,
) -> Result<bool, StoreError> {
    let held = store.record(GRANTS, grant_id).await?;
    Ok(judge(held.as_ref(), presented, grace_ms, store.now_ms()) != Rotation::Reused)
}

fn issue(txn: &mut Txn<'_>, grant_id: &str, generation: u64, horizon_ms: u64) {
    // The oldest wins, so giving a generation again does not restart its grace time.
    let cell = Cell::oldest(Stamp::at_ms(txn.now_ms()), &txn.now_ms()).ranked(generation);
    txn.merge(
        GRANTS,
        grant_id,
        Record::expiring(horizon_ms).with(GENERATION, cell),
    );
}

fn judge(held: Option<&Record>, presented: u64, grace_ms: u64, now_ms: u64) -> Rotation {
    let cell = held.and_then(|record| record.cell(GENERATION));
    let newest = cell.map_or(0, Cell::rank);
    let issued_at_ms = cell.and_then(Cell::value::<u64>).unwrap_or(0);
    // A token from ahead of this node's record is sealed, so some node did issue it.
    if presented >= newest {
        Rotation::Issue(presented.saturating_add(1))
    } else if presented + 1 == newest && now_ms < issued_at_ms.saturating_add(grace_ms) {
        Rotation::Issue(newest)
    } else {
        Rotation::Reused
    }
}

pub(super) fn revoke_if_redeemed_twice(txn: &mut Txn<'_>, map: &str, key: &str, record: &Record) {
    if map == GRANTS.0
        && spend::claims(record) > 1
        && let Some(horizon_ms) = record.expires_at_ms()
    {
        if txn.record(REVOKED_GRANTS, key).is_none() {
            tracing::warn!(grant = ?key, "a code was redeemed twice; revoking all that it gave");
        }
        revoke_grant(txn, key, horizon_ms);
    }
}
