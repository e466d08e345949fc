//! Why a command failed, in words for the operator.

use std::io;

use reqwest::StatusCode;

use crate::config::ConfigError;

#[derive(Debug, thiserror::Error)]
pub(super) enum Error {
    #[error("cannot reach {node}: {cause}")]
    Unreachable { node: String, cause: String },
    #[error("{node}: {description} ({} {code})", status.as_u16())]
    Refused {
        node: String,
        status: StatusCode,
        code: String,
        description: String,
    },
    #[error("{node} did not answer as Kith does ({what}); the URL must include the issuer's path")]
    NotKith { node: String, what: String },
    #[error("{doing}: {cause}")]
    Io { doing: String, cause: io::Error },
    #[error(transparent)]
    Input(#[from] ConfigError),
    #[error("{0}")]
    Other(String),
    /// The reader of standard output left early, as `head` does.
    #[error("standard output is closed")]
    OutputClosed,
}

impl Error {
    pub(super) fn io(doing: impl Into<String>, cause: io::Error) -> Self {
        Self::Io {
            doing: doing.into(),
            cause,
        }
    }

    pub(super) fn other(message: impl Into<String>) -> Self {
        Self::Other(message.into())
    }

    pub(super) fn has_status(&self, wanted: StatusCode) -> bool {
        matches!(self, Self::Refused { status, .. } if *status == wanted)
    }

    pub(super) fn has_code(&self, wanted: &str) -> bool {
        matches!(self, Self::Refused { code, .. } if code == wanted)
    }
}
