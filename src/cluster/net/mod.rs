//! The cluster over HTTP: envelopes, the routes, the client, enrolment and dialling.

mod client;
mod dialer;
mod enrol;
mod envelope;
mod join_secret;
mod routes;
mod targets;
#[cfg(test)]
mod tests;

pub(super) use client::Transport;
pub(super) use dialer::Dialer;
pub(super) use enrol::Enroller;
pub(super) use routes::routes;
pub(crate) use targets::{Replica, Topology};

use super::network::Purpose;

const KEM_INFO: &str = "/api/gossip/kem-info";

const FINAL_DEST: &str = "x-kith-final-dest";
const HOPS: &str = "x-kith-hops";
/// A member's signature that lets its body be larger than a stranger's, before any of it is read.
const PERMIT: &str = "x-kith-permit";
/// The scheme under which a GET carries its envelope.
const AUTH_SCHEME: &str = "Kith ";

const MAX_STRANGER_BYTES: usize = 32 * 1024;
/// A page of changes and a page of repairs, each with one record of the largest size past its end.
const MAX_MEMBER_BYTES: usize = 2 * 1024 * 1024;

impl Purpose {
    const fn path(self) -> &'static str {
        match self {
            Self::Sync => "/api/gossip/sync",
            Self::WrappingKey => "/api/gossip/wrapping-key",
            Self::Enrol => "/api/gossip/register-kem",
            Self::Spend => "/api/internal/token/auth-code",
            Self::Vote => "/api/internal/quorum/vote",
            Self::Report => "/api/internal/report",
        }
    }

    const fn may_be_relayed(self) -> bool {
        matches!(self, Self::Spend | Self::Vote | Self::Report)
    }
}

fn permit_text(recipient: &str) -> Vec<u8> {
    format!("kith permit for {recipient}").into_bytes()
}

#[cfg(any(test, fuzzing))]
pub(super) fn decode(plain: &[u8]) {
    let _ = envelope::Message::parse_request(plain, Purpose::Sync);
    let _ = crate::crdt::cbor::decode::<enrol::Hello>(plain);
}
