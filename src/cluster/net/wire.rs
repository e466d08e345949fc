//! The paths, headers and size limits that nodes agree on.

use crate::cluster::rpc::Purpose;

pub(super) const KEM_INFO: &str = "/api/gossip/kem-info";
pub(super) const FINAL_DEST: &str = "x-kith-final-dest";
pub(super) const HOPS: &str = "x-kith-hops";
/// Carries a member's signature, which is checked before the body is read and allows a larger body.
pub(super) const PERMIT: &str = "x-kith-permit";
/// The scheme under which a GET carries its envelope.
pub(super) const AUTH_SCHEME: &str = "Kith ";
pub(super) const MAX_UNAUTHENTICATED_BYTES: usize = 32 * 1024;
/// Room for a page of changes and a page of repairs, each overrun by one record of the largest
/// size.
pub(super) const MAX_MEMBER_BYTES: usize = 2 * 1024 * 1024;

impl Purpose {
    pub(super) const fn path(self) -> &'static str {
        match self {
            Self::Sync => "/api/gossip/sync",
            Self::WrappingKey => "/api/gossip/wrapping-key",
            Self::Enrol => "/api/gossip/register-kem",
            Self::Spend => "/api/internal/token/auth-code",
            Self::Vote => "/api/internal/quorum/vote",
            Self::Report => "/api/internal/report",
        }
    }

    pub(super) const fn may_be_relayed(self) -> bool {
        matches!(self, Self::Spend | Self::Vote | Self::Report)
    }
}

pub(super) fn permit_text(recipient: &str) -> Vec<u8> {
    format!("kith permit for {recipient}").into_bytes()
}
