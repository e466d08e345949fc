//! A code, token or cookie in the form that every protocol shares, and why one can be refused.

use crate::directory::Unavailable;
use crate::state::revocation::{Dependencies, Revoked};

/// What a credential says of itself. The caller has verified its signature or its seal.
pub(crate) struct Credential<'a> {
    pub(crate) dependencies: &'a Dependencies,
    /// What the tokens that were exchanged for this one depended on.
    pub(crate) parents: &'a [Dependencies],
    pub(crate) expires_at_ms: u64,
    /// Whether its user proved a second factor.
    pub(crate) multi_factor: bool,
    pub(crate) scope: &'a str,
    /// The session that it may outlive only while its client has `offline_access`.
    pub(crate) original_session: Option<OriginalSession<'a>>,
}

pub(crate) struct OriginalSession<'a> {
    pub(crate) session: &'a Dependencies,
    pub(crate) expires_at_ms: u64,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("it has expired")]
    Expired,
    #[error(transparent)]
    Revoked(#[from] Revoked),
    #[error("the user is disabled or was deleted")]
    UserGone,
    #[error("the client demands a second factor")]
    SecondFactorMissing,
    #[error("the user may not use this client")]
    NotAllowed,
    /// Nothing was decided, and the credential may be presented again.
    #[error("the directory is not available")]
    Unavailable(#[from] Unavailable),
}

/// For a caller that does not say why a credential is refused, but must report an outage.
pub(crate) fn if_valid<T>(checked: Result<T, Refusal>) -> Result<Option<T>, Unavailable> {
    match checked {
        Ok(valid) => Ok(Some(valid)),
        Err(Refusal::Unavailable(cause)) => Err(cause),
        Err(_) => Ok(None),
    }
}
