//! The outcome of a check: who someone proved to be and how, or why they were refused.

use std::sync::Arc;

use axum::http::StatusCode;

use super::ApiError;
use super::auth_time::AuthTime;
use super::throttle::Throttled;
use crate::directory::{Proof, SignedIn, Unavailable, User};
use crate::state::revocation::Subject;
use crate::store::Store;

/// RFC 8176's value for more than one factor.
pub(super) const MFA: &str = "mfa";

/// Someone who has proved all that their account asks for. Only this begins a session.
pub(crate) struct Identity {
    pub(crate) user: Arc<User>,
    pub(crate) subject: Subject,
    pub(crate) amr: Vec<String>,
    pub(super) auth_time: AuthTime,
}

impl Identity {
    /// For what the directory has checked from end to end.
    pub(crate) fn vouched(store: &Store, SignedIn { user, proof }: SignedIn) -> Self {
        let auth_time = match proof {
            Proof::Password | Proof::PasswordAndCode => AuthTime::Now,
            Proof::Kerberos | Proof::Upstream => AuthTime::Unknown,
        };
        let identity = Self::new(store, user, auth_time).also(proof.amr());
        if proof.is_multi_factor() {
            identity.also(&[MFA])
        } else {
            identity
        }
    }

    pub(super) fn new(store: &Store, user: Arc<User>, auth_time: AuthTime) -> Self {
        Self {
            subject: Subject::now(store, &user.sub),
            user,
            amr: Vec::new(),
            auth_time,
        }
    }

    pub(super) fn also(mut self, methods: &[&str]) -> Self {
        self.amr = with_methods(self.amr, methods);
        self
    }
}

pub(super) fn with_methods(mut amr: Vec<String>, methods: &[&str]) -> Vec<String> {
    for method in methods {
        if !amr.iter().any(|held| held == method) {
            amr.push((*method).to_owned());
        }
    }
    amr
}

pub(crate) enum Refusal {
    /// Which of the name, the password and the account is at fault is never told.
    Credentials,
    Code,
    Passkey,
    Ticket,
    PasswordExpired,
    /// The new password breaks this rule.
    NewPassword(String),
    Federated,
    Throttled(Throttled),
    /// Nothing was decided.
    Undecided(ApiError),
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        let refused = |error, text| Self::new(StatusCode::UNAUTHORIZED, error, text);
        match refusal {
            Refusal::Credentials => refused(
                "invalid_credentials",
                "The user name or password is not right. Try again, or ask your administrator \
                 if you have forgotten it. After several failures, wait a little first.",
            ),
            Refusal::Code => refused(
                "invalid_credentials",
                "That code is not right, or was used before. Try the next one.",
            ),
            Refusal::Passkey => refused(
                "invalid_credentials",
                "That passkey was not accepted. Try again, or use your password.",
            ),
            Refusal::Ticket => refused(
                "invalid_credentials",
                "Your Kerberos ticket was not accepted. Get a new one, or use your password.",
            ),
            Refusal::PasswordExpired => refused(
                "password_expired",
                "Your password has expired. Choose a new one to go on.",
            ),
            Refusal::Federated => refused(
                "federated_user",
                "This account signs in at another provider. Use the sign-in page in a browser.",
            ),
            Refusal::NewPassword(rule) => {
                Self::new(StatusCode::BAD_REQUEST, "invalid_password", rule)
            }
            Refusal::Throttled(throttled) => throttled.refusal("Too many failed attempts"),
            Refusal::Undecided(error) => error,
        }
    }
}

impl From<ApiError> for Refusal {
    fn from(error: ApiError) -> Self {
        Self::Undecided(error)
    }
}

impl From<Unavailable> for Refusal {
    fn from(error: Unavailable) -> Self {
        Self::Undecided(error.into())
    }
}

impl From<Throttled> for Refusal {
    fn from(throttled: Throttled) -> Self {
        Self::Throttled(throttled)
    }
}

impl Refusal {
    /// For the log and the audit trail. `None` if the user's claim was not found wrong.
    pub(super) fn fault(&self) -> Option<&'static str> {
        match self {
            Self::Credentials => Some("wrong name or password, or the account is not active"),
            Self::Code => Some("wrong or used one-time code"),
            Self::Passkey => Some("passkey not accepted"),
            Self::Ticket => Some("Kerberos ticket not accepted"),
            Self::PasswordExpired => Some("expired password"),
            Self::NewPassword(_) | Self::Federated | Self::Throttled(_) | Self::Undecided(_) => {
                None
            }
        }
    }
}
