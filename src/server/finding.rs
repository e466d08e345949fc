//! One line of the report of `kith check`.

use std::fmt;

pub(super) enum Finding {
    Good(String),
    /// Something that may be intended, so the check still passes.
    Warning(String),
    Problem(String),
}

impl<E: fmt::Display> From<Result<String, E>> for Finding {
    fn from(outcome: Result<String, E>) -> Self {
        outcome.map_or_else(|cause| Self::Problem(cause.to_string()), Self::Good)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Good(fact) => write!(f, "ok       {fact}"),
            Self::Warning(doubt) => write!(f, "warning  {doubt}"),
            Self::Problem(fault) => write!(f, "PROBLEM  {fault}"),
        }
    }
}
