//! Why a sign-in was refused, and what the user and the audit trail are told.

use axum::http::StatusCode;

use crate::directory::Unavailable;
use crate::login::throttle::Throttled;
use crate::login::web::ApiError;

pub(crate) enum Refusal {
    /// The user is never told whether the name, the password or the account's state was at fault.
    Credentials,
    Code,
    Passkey,
    Ticket,
    PasswordExpired,
    /// The new password breaks this rule.
    NewPassword(String),
    Federated,
    Throttled(Throttled),
    /// An error, such as an unreachable directory, kept the credential from being checked.
    NotChecked(ApiError),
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
            Refusal::Throttled(throttled) => throttled.to_error("Too many failed attempts"),
            Refusal::NotChecked(error) => error,
        }
    }
}

impl From<ApiError> for Refusal {
    fn from(error: ApiError) -> Self {
        Self::NotChecked(error)
    }
}

impl From<Unavailable> for Refusal {
    fn from(error: Unavailable) -> Self {
        Self::NotChecked(error.into())
    }
}

impl From<Throttled> for Refusal {
    fn from(throttled: Throttled) -> Self {
        Self::Throttled(throttled)
    }
}

impl Refusal {
    /// The reason to log and audit. Returns `None` if the refusal does not count as a failed
    /// sign-in.
    pub(super) fn failure_reason(&self) -> Option<&'static str> {
        match self {
            Self::Credentials => Some("wrong name or password, or the account is not active"),
            Self::Code => Some("wrong or used one-time code"),
            Self::Passkey => Some("passkey not accepted"),
            Self::Ticket => Some("Kerberos ticket not accepted"),
            Self::PasswordExpired => Some("expired password"),
            Self::NewPassword(_) | Self::Federated | Self::Throttled(_) | Self::NotChecked(_) => {
                None
            }
        }
    }
}
