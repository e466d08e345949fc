//! The state of a grant: which request redeemed its authorization code, and how often its refresh
//! token has been rotated. Each rotation issues the next generation of the token.
//!
//! These fields share a record with the description in `family.rs`. The record is kept until no
//! token of the grant can be valid. So if a code is redeemed on both sides of a network partition,
//! the nodes notice and revoke the grant, however late they reconnect.

use super::{
    maps::{GRANTS, REVOKED_GRANTS},
    revocation::revoke_grant,
    spend::{self, ClaimId},
};
use crate::{
    crdt::{Cell, Record, Stamp},
    store::{Store, StoreError, Txn},
};

/// The cell's rank is the newest generation, so the highest wins a merge. Its value is the time at
/// which that generation was first issued, in milliseconds.
const GENERATION: &str = "generation";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rotation {
    /// Issue a refresh token of this generation.
    Issue(u64),
    /// The token was replaced, and its grace period is over, so it may have been stolen. The grant
    /// is now revoked (RFC 9700, 4.14.2).
    Reused,
    Revoked,
}

/// Records that the request with `claim` redeemed the grant's authorization code.
pub(crate) fn record_redemption(
    txn: &mut Txn<'_>,
    grant_id: &str,
    claim: ClaimId,
    horizon_ms: u64,
) {
    let record = Record::expiring(horizon_ms).with(claim.field(), Cell::flag());
    txn.merge(GRANTS, grant_id, record);
}

/// Records the first refresh token, generation 0. A missing field would mean the same, but adding
/// it at the first rotation would grow the row and make SQLite split its page.
pub(crate) fn record_first_token(txn: &mut Txn<'_>, grant_id: &str, horizon_ms: u64) {
    record_generation(txn, grant_id, 0, horizon_ms);
}

/// Decides what a refresh token of generation `presented` gets, and records the result. The
/// previous generation still works for `grace_ms`, so that a client can retry after a lost
/// response.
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
    let rotation = decide_rotation(held.as_ref(), presented, grace_ms, now_ms);
    match rotation {
        Rotation::Issue(generation) => record_generation(txn, grant_id, generation, horizon_ms),
        Rotation::Reused | Rotation::Revoked => revoke_grant(txn, grant_id, horizon_ms),
    }
    rotation
}

/// Whether [`rotate`] would accept this generation. It changes nothing, and does not check for
/// revocation.
pub(crate) async fn is_usable(
    store: &Store,
    grant_id: &str,
    presented: u64,
    grace_ms: u64,
) -> Result<bool, StoreError> {
    let held = store.record(GRANTS, grant_id).await?;
    Ok(decide_rotation(held.as_ref(), presented, grace_ms, store.now_ms()) != Rotation::Reused)
}

fn record_generation(txn: &mut Txn<'_>, grant_id: &str, generation: u64, horizon_ms: u64) {
    // The oldest cell wins, so issuing a generation again does not restart the grace period.
    let cell = Cell::oldest(Stamp::at_ms(txn.now_ms()), &txn.now_ms()).ranked(generation);
    txn.merge(
        GRANTS,
        grant_id,
        Record::expiring(horizon_ms).with(GENERATION, cell),
    );
}

fn decide_rotation(held: Option<&Record>, presented: u64, grace_ms: u64, now_ms: u64) -> Rotation {
    let cell = held.and_then(|record| record.cell(GENERATION));
    let newest = cell.map_or(0, Cell::rank);
    let issued_at_ms = cell.and_then(Cell::value::<u64>).unwrap_or(0);
    // A token may be newer than this node's record. It cannot be forged, so another node issued it
    // and that write has not arrived yet.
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
