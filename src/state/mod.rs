//! The typed replicated records and their merge rules, a file each.

pub(crate) mod audit;
pub(crate) mod client;
pub(crate) mod consent;
pub(crate) mod factor;
pub(crate) mod family;
pub(crate) mod file_client;
pub(crate) mod grant;
pub(crate) mod maps;
pub(crate) mod member;
pub(crate) mod oauth_device;
pub(crate) mod oauth_logout;
pub(crate) mod oauth_pairwise;
pub(crate) mod removal;
pub(crate) mod revocation;
pub(crate) mod session;
pub(crate) mod signing_key;
pub(crate) mod spend;
pub(crate) mod user;
pub(crate) mod withdrawal;
pub(crate) mod wrapping_key;

use crate::store::Schema;

pub(crate) const SCHEMA: Schema = Schema {
    resident: maps::RESIDENT,
    consequence: family::revoke_if_redeemed_twice,
    owner: |map, record| match map {
        _ if map == maps::GRANTS.0 => grant::owner(record),
        _ if map == maps::SESSIONS.0 => session::owner(record),
        _ => None,
    },
};

/// A key that no node has used. Keys made later sort later, which keeps the index compact.
pub(crate) fn new_id() -> String {
    uuid::Uuid::now_v7().simple().to_string()
}

/// When [`new_id`] made an id, by the clock of the node that made it.
fn made_at_ms(id: &str) -> Option<u64> {
    let (secs, nanos) = uuid::Uuid::try_parse(id).ok()?.get_timestamp()?.to_unix();
    Some(secs * 1000 + u64::from(nanos / 1_000_000))
}
