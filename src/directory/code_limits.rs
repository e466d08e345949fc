//! The limit on guesses at one-time codes, which is the same for local users and directory users.

use std::time::Duration;

/// A six-digit code is easy to guess. After this many failures, each further one doubles the wait,
/// until a code is right. Only someone who knows the password reaches this step.
pub(crate) const CODE_FAILURES: u32 = 8;
pub(crate) const FIRST_CODE_WAIT: Duration = Duration::from_mins(5);
/// The longest wait is about a week.
pub(crate) const MAX_DOUBLINGS: u32 = 11;
