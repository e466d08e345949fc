//! `register-kem`: two nodes prove their keys to each other, and each pins what it has grounds for.
//!
//! The caller's first message gets a challenge, encrypted to the KEM key that it claims. Its second
//! returns the challenge, which proves that key, with whatever vouches for it. Each reply proves the
//! callee's KEM key, since only its holder could read the request that it answers.

mod callee;
mod caller;
mod enroller;
mod hello;
mod join_secret;

pub(in crate::cluster) use enroller::Enroller;
pub(super) use enroller::why_enrolment_is_refused;

#[cfg(any(test, fuzzing))]
pub(super) use hello::Hello;
