//! A limit on guesses at the secrets that an operator chose: a `[[client]]`'s, and the registration
//! token. A secret that Kith generated has 256 random bits, and needs none.
//!
//! Guesses are counted for each address, never for the secret as a whole, so that a stranger cannot
//! lock its owner out.

use std::time::Duration;

use super::quota::{self, Quota};
use crate::oauth::wire::error::{OAuthError, Result};
use crate::oauth::wire::params::HttpRequest;
use crate::state::client::Strength;

const WRONG_GUESSES: u32 = 10;
const WINDOW: Duration = Duration::from_mins(5);

pub(crate) struct GuessLimiter(Quota);

impl GuessLimiter {
    pub(crate) fn new() -> Self {
        Self(Quota::new(WRONG_GUESSES, WINDOW))
    }

    /// Passes on `is_right`, unless the caller has guessed too often at the secret of `owner`.
    ///
    /// After that, a weak secret is refused even when it is right, or the answer would still tell
    /// the guesser. A strong one is always accepted, also from behind the guesser's own proxy.
    pub(crate) fn check(
        &self,
        http_request: &HttpRequest,
        owner: &str,
        strength: Strength,
        is_right: bool,
    ) -> Result<bool> {
        if is_right && strength == Strength::Strong {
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
