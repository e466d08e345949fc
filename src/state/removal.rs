//! The lasting record that one life of a node was ended, and whether it was lost or retired.

use super::{
    maps::{MEMBERS, REMOVALS},
    member::{Fingerprint, Member},
};
use crate::{
    crdt::{Cell, Record},
    store::Txn,
};

const AT: &str = "at";
const ISSUER: &str = "issuer";
/// If one admin retires a node while another reports it lost, it is lost.
const LOST: &str = "lost";
const JOIN_SECRETS: &str = "join/";

#[derive(Debug, Clone)]
pub(crate) struct Removal {
    pub(crate) key: String,
    pub(crate) node_id: String,
    pub(crate) life: u64,
    pub(crate) at_ms: u64,
    pub(crate) issuer: Option<String>,
    pub(crate) lost: bool,
    /// Fingerprints of the join secrets that a lost node knew.
    pub(crate) join_secrets: Vec<Fingerprint>,
}

impl Removal {
    pub(crate) fn read(key: &str, record: &Record) -> Option<Self> {
        let (life, node_id) = key.split_once('/')?;
        let join_secrets = record.cells(JOIN_SECRETS).filter_map(|(_, c)| c.value());
        Some(Self {
            key: key.to_owned(),
            node_id: node_id.to_owned(),
            life: life.parse().ok()?,
            at_ms: record.value(AT)?,
            issuer: record.value(ISSUER),
            lost: record.cell(LOST).is_some(),
            join_secrets: join_secrets.collect(),
        })
    }
}

/// How a node leaves.
#[derive(Debug, Clone)]
pub(crate) enum Departure {
    Retired,
    Lost { join_secrets: Vec<Fingerprint> },
}

/// Ends a membership and returns the removal's key, or `None` if there is no such node.
pub(crate) fn remove(txn: &mut Txn<'_>, node_id: &str, departure: &Departure) -> Option<String> {
    let member = txn.record(MEMBERS, node_id)?;
    let key = format!("{}/{node_id}", Member(&member).life());
    let stamp = txn.stamp();
    let mut record = Record::default().with(AT, Cell::oldest(stamp, &txn.now_ms()));
    if let Some(profile) = Member(&member).profile() {
        record = record.with(ISSUER, Cell::oldest(stamp, &profile.issuer));
    }
    if let Departure::Lost { join_secrets } = departure {
        record = record.with(LOST, Cell::flag());
        for secret in join_secrets {
            let name = format!(
                "{JOIN_SECRETS}{}",
                crate::crypto::base64::encode(&secret[..8])
            );
            record = record.with(name, Cell::oldest(stamp, secret));
        }
    }
    txn.merge(MEMBERS, node_id, member.tombstone());
    txn.merge(REMOVALS, &key, record);
    Some(key)
}
