//! The ways of signing in. Each checks a credential, and gives an `Identity` or a [`Refusal`].

pub(crate) mod code;
pub(super) mod kerberos;
pub(crate) mod passkey;
pub(super) mod password;
mod refusal;
pub(super) mod upstream;

pub(crate) use refusal::Refusal;

use super::Login;
use super::throttle::Guess;
use super::web::Visitor;
use crate::directory::User;

impl Login {
    /// Counts and records a guess by its outcome, which it passes on.
    async fn settle<T>(
        &self,
        visitor: &Visitor,
        guess: Guess<'_>,
        claimed: Option<&User>,
        outcome: Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        match outcome.as_ref().map_err(Refusal::fault).map(drop) {
            Ok(()) => guess.was_right(),
            Err(None) => guess.withdraw(),
            Err(Some(fault)) => {
                drop(guess);
                self.failures.record(visitor, claimed, fault).await;
            }
        }
        outcome
    }
}
