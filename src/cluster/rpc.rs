//! Calls between nodes, apart from how they travel. `net` carries them over HTTP, and the simulator
//! in memory.

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};

use crate::{crdt::cbor::Malformed, store::StoreError};

/// What a message is for. It is signed with the message, so none can be used as another kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Purpose {
    Sync,
    Spend,
    Vote,
    Report,
    WrappingKey,
    Enrol,
}

#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) to: &'a str,
    /// The direct peer that passes the message on, if `to` is not reached directly.
    pub(crate) relay: Option<&'a str>,
    pub(crate) purpose: Purpose,
    pub(crate) body: &'a [u8],
}

/// Delivers a call to an active member, and returns that member's reply to that very call.
pub(crate) trait Network: Send + Sync {
    fn call<'a>(&'a self, call: Call<'a>) -> BoxFuture<'a, Result<Vec<u8>, CallError>>;
}

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum CallError {
    #[error("no link leads to it")]
    NoRoute,
    #[error("{0}")]
    Unreachable(String),
    #[error("it did not answer in time")]
    Timeout,
    #[error("it does not know this node's keys")]
    Unauthorized,
    #[error("it answered 404")]
    NotFound,
    #[error("it answered {0}: {1}")]
    Refused(u16, String),
    #[error("its reply is not valid: {0}")]
    BadReply(String),
    #[error("{0}")]
    Store(#[from] StoreError),
}

/// Why a node does not act on a message.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Rejection {
    #[error("the message is not signed by a member of this cluster")]
    UnknownSigner,
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    Malformed(String),
    #[error("this node's mode has no such route")]
    WrongMode,
    #[error("the message has been relayed too often")]
    Loop,
    #[error("the body is larger than {0} bytes")]
    TooLarge(usize),
    #[error("{0}")]
    Unavailable(String),
    #[error("the relay failed: {0}")]
    Relay(CallError),
}

impl From<Malformed> for CallError {
    fn from(error: Malformed) -> Self {
        Self::BadReply(error.to_string())
    }
}

impl From<Malformed> for Rejection {
    fn from(error: Malformed) -> Self {
        Self::Malformed(error.to_string())
    }
}

impl From<StoreError> for Rejection {
    fn from(error: StoreError) -> Self {
        Self::Unavailable(error.to_string())
    }
}
