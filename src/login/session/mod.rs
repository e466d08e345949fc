//! Sessions: the identity that begins one, its cookie, and the changes that its user makes in it.

mod account_change;
mod auth_time;
pub(super) mod cookie;
mod current;
mod identity;
mod lifecycle;
mod payload;

pub(crate) use account_change::AccountChange;
pub(super) use auth_time::AuthTime;
pub(crate) use current::{ACR_MULTI_FACTOR, ACR_SINGLE_FACTOR, Session};
pub(crate) use identity::Identity;
pub(super) use identity::MFA;
pub(crate) use lifecycle::Sessions;
