//! What every page and JSON route needs: errors, the caller's address, CSRF protection, and state
//! that is sealed for the browser to send back.

mod csrf;
mod error;
pub(crate) mod sealed;
mod visitor;

pub(super) use csrf::same_origin;
pub(super) use error::as_page;
pub(crate) use error::{ApiError, ApiJson};
pub(crate) use visitor::Visitor;
