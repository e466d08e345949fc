//! Limits guesses at the secrets that an administrator chose: a `[[client]]`'s secret, and the
//! registration token. A secret that Kith generated has 256 random bits, and needs no limit.
//!
//! Guesses are counted for each address, so that an attacker cannot lock the real client out.

use std::time::Duration;

use super::quota::{self, Quota};
use crate::oauth::wire::error::{OAuthError, Result};
use crate::oauth::wire::params::HttpRequest;
use crate::state::client::SecretStrength;

const WRONG_GUESSES: u32 = 10;
const WINDOW: Duration = Duration::from_mins(5);

pub(crate) struct GuessLimiter(Quota);

impl GuessLimiter {
    pub(crate) fn new() -> Self {
        Self(Quota::new(WRONG_GUESSES, WINDOW))
    }

    /// Returns `is_right`, or an error if this address has guessed too often at the secret of
    /// `owner`.
    ///
    /// Over the limit, a weak secret is refused even when it is right, because the attacker could
    /// otherwise keep guessing. A right, strong secret is always accepted, so a client that shares
    /// the attacker's address keeps working.
    pub(crate) fn check(
        &self,
        http_request: &HttpRequest,
        owner: &str,
        strength: SecretStrength,
        is_right: bool,
    ) -> Result<bool> {
        if is_right && strength == SecretStrength::Strong {
            return Ok(true);
        }
        let address = quota::network(http_request);
        let caller = (owner, address);
        if is_right && self.0.has_any_left(caller) {
            return Ok(true);
        }
        if is_right || !self.0.take(caller) {
            return Err(OAuthError::too_many(
                "too many wrong secrets from this address; wait five minutes",
            ));
        }
        let address = address.map(tracing::field::display);
        let is_now_limited = !self.0.has_any_left(caller);
        tracing::warn!(?owner, address, is_now_limited, "a wrong secret was sent");
        Ok(false)
    }
}
