//! Whether a user may use an application, and what the application is told about them. Every
//! protocol asks here, so that they all give the same answer.

mod check;
pub(crate) mod claims;
mod credential;
mod pairwise;
mod rules;

pub(crate) use check::{AccessControl, ValidCredential};
pub(crate) use credential::{Credential, OriginalSession, Refusal, if_valid};
pub(crate) use pairwise::SubjectMapper;
