//! The one check of a password, which the form, the JSON route and the account page all use.

use serde::Deserialize;

use super::{Identity, Login, Refusal, Visitor};
use crate::directory::{PasswordError, SignInError, SignedIn, Source};
use crate::state::factor::Factors;
use crate::state::revocation::Subject;

#[derive(Deserialize)]
pub(crate) struct Credentials {
    pub(crate) username: String,
    pub(crate) password: String,
    /// From an authenticator app or a FreeIPA token, or a recovery code.
    pub(crate) code: Option<String>,
    /// Replaces a directory user's password, which may have expired.
    pub(crate) new_password: Option<String>,
}

pub(super) enum Checked {
    Complete(Identity),
    /// The password was right, and the user has a second factor that is still to be shown.
    NeedsSecondFactor(Identity),
}

impl Login {
    pub(super) async fn check_credentials(
        &self,
        visitor: &Visitor,
        credentials: &Credentials,
    ) -> Result<Checked, Refusal> {
        let identity = self.check_password(visitor, credentials).await?;
        // What a directory user must show is for `ipaUserAuthType` to say, and has been checked.
        let is_local = identity.user.source == Source::Local;
        if !is_local || !Factors::of(self.cluster.store(), &identity.user.sub).any() {
            return Ok(Checked::Complete(identity));
        }
        Ok(match credentials.code() {
            Some(code) => Checked::Complete(self.check_code(visitor, identity, code).await?),
            None => Checked::NeedsSecondFactor(identity),
        })
    }

    /// The password alone. For a local user that may not be enough to begin a session.
    pub(crate) async fn check_password(
        &self,
        visitor: &Visitor,
        credentials: &Credentials,
    ) -> Result<Identity, Refusal> {
        let name = credentials.username.trim();
        let limit = self.config.get().server.auth_rate_limit;
        let canonical = self.directory.throttle_key(name);
        let guess = self.throttle.password(visitor.address, limit, &canonical);
        let guess = guess.await?;
        let claimed = match self.directory.find_by_name(name).await {
            Ok(claimed) => claimed,
            Err(unavailable) => {
                return self
                    .settle(visitor, guess, None, Err(unavailable.into()))
                    .await;
            }
        };
        // Taken first, so that a password which is changed during the check begins no session.
        let store = self.cluster.store();
        let before = claimed.as_ref().map(|user| Subject::now(store, &user.sub));
        let outcome = self.ask_directory(name, credentials).await;
        let signed_in = self
            .settle(visitor, guess, claimed.as_deref(), outcome)
            .await?;
        let mut identity = Identity::vouched(store, signed_in);
        if let Some(before) = before.filter(|before| before.sub == identity.user.sub) {
            identity.subject = before;
        }
        Ok(identity)
    }

    async fn ask_directory(&self, name: &str, given: &Credentials) -> Result<SignedIn, Refusal> {
        let (password, code) = (&given.password, given.code());
        if let Some(new) = &given.new_password {
            let change = self
                .directory
                .change_ipa_password(name, password, code, new);
            return Ok(change.await?);
        }
        let outcome = self.directory.sign_in(name, password, code).await;
        outcome.map_err(|error| match error {
            SignInError::Refused => Refusal::Credentials,
            SignInError::PasswordExpired => Refusal::PasswordExpired,
            SignInError::Federated => Refusal::Federated,
            SignInError::Unavailable(cause) => cause.into(),
        })
    }
}

impl Credentials {
    fn code(&self) -> Option<&str> {
        let code = self.code.as_deref().map(str::trim);
        code.filter(|code| !code.is_empty())
    }
}

impl From<PasswordError> for Refusal {
    fn from(error: PasswordError) -> Self {
        match error {
            PasswordError::Refused => Self::Credentials,
            PasswordError::Rejected(rule) => Self::NewPassword(rule),
            PasswordError::Unavailable(cause) => cause.into(),
        }
    }
}
