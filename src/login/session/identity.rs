//! The result of a successful check: who the user is, and how and when they proved it.

use std::sync::Arc;

use super::auth_time::AuthTime;
use crate::directory::{Proof, SignedIn, User};
use crate::state::revocation::Subject;
use crate::store::Store;

/// RFC 8176's value for more than one factor.
pub(crate) const MFA: &str = "mfa";

/// A user whose credentials have been checked. A session can begin only from one of these.
pub(crate) struct Identity {
    pub(crate) user: Arc<User>,
    pub(crate) subject: Subject,
    pub(crate) amr: Vec<String>,
    pub(in crate::login) auth_time: AuthTime,
}

impl Identity {
    /// The identity of a user whose credentials the directory has checked.
    pub(crate) fn from_directory(store: &Store, SignedIn { user, proof }: SignedIn) -> Self {
        let auth_time = match proof {
            Proof::Password | Proof::PasswordAndCode => AuthTime::Now,
            Proof::Kerberos | Proof::Upstream => AuthTime::Unknown,
        };
        let identity = Self::new(store, user, auth_time).with_amr(proof.amr());
        if proof.is_multi_factor() {
            identity.with_amr(&[MFA])
        } else {
            identity
        }
    }

    pub(in crate::login) fn new(store: &Store, user: Arc<User>, auth_time: AuthTime) -> Self {
        Self {
            subject: Subject::now(store, &user.sub),
            user,
            amr: Vec::new(),
            auth_time,
        }
    }

    pub(in crate::login) fn with_amr(mut self, methods: &[&str]) -> Self {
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
