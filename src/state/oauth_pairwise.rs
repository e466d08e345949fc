//! The secret from which pairwise subjects are derived. It is created on first use and never
//! replaced, because that would change every such subject. If two nodes each create one before they
//! meet, the older wins.

use serde_bytes::ByteArray;

use super::maps::PAIRWISE_SALT;
use crate::crdt::{Cell, Record};
use crate::crypto::random;
use crate::store::{Store, Txn};

const SALT: &str = "salt";

pub(crate) fn salt(store: &Store) -> Option<[u8; 32]> {
    store.memory().peek(PAIRWISE_SALT, SALT, read)?
}

pub(crate) fn ensure_salt(txn: &mut Txn<'_>) -> [u8; 32] {
    let held = txn.record(PAIRWISE_SALT, SALT);
    held.as_ref().and_then(read).unwrap_or_else(|| {
        let salt = random::bytes();
        let cell = Cell::oldest(txn.stamp(), &ByteArray::new(salt));
        txn.merge(PAIRWISE_SALT, SALT, Record::default().with(SALT, cell));
        salt
    })
}

fn read(record: &Record) -> Option<[u8; 32]> {
    record.value(SALT).map(ByteArray::into_array)
}
