//! A user as the rest of Kith sees one, wherever the record lives, and what a sign-in proved.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct User {
    /// Stable and never reused.
    pub(crate) sub: String,
    pub(crate) username: String,
    pub(crate) name: Option<String>,
    pub(crate) given_name: Option<String>,
    pub(crate) family_name: Option<String>,
    pub(crate) email: Option<String>,
    pub(crate) phone: Option<String>,
    /// Sorted, nested groups included.
    pub(crate) groups: Vec<String>,
    pub(crate) source: Source,
    /// Not disabled, locked or expired.
    pub(crate) active: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Source {
    Local,
    Ipa,
}

/// An active user who has just proved who they are.
#[derive(Clone, Debug)]
pub(crate) struct SignedIn {
    pub(crate) user: Arc<User>,
    pub(crate) proof: Proof,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Proof {
    Password,
    /// The directory checked a one-time code against an active token.
    PasswordAndCode,
    /// A ticket, which does not tell how its owner got it.
    Kerberos,
    /// Another provider's word.
    Upstream,
}

impl Proof {
    /// The values of RFC 8176. It has none for Kerberos or for federation.
    pub(crate) fn amr(self) -> &'static [&'static str] {
        match self {
            Self::Password => &["pwd"],
            Self::PasswordAndCode => &["pwd", "otp", "mfa"],
            Self::Kerberos => &["kerberos"],
            Self::Upstream => &["fed"],
        }
    }

    pub(crate) fn is_multi_factor(self) -> bool {
        self == Self::PasswordAndCode
    }
}
