//! The ways in which someone proves to be a user.

use std::sync::Arc;

use super::{
    Directory, Name, PasswordError, Proof, Provider, SignInError, SignedIn, Unavailable, User,
    ipa::{Account, Credentials},
    local,
};
use crate::{crypto::password, kerberos::Principal};

impl Directory {
    /// `code` is a one-time code for FreeIPA to check. A federated user needs no password to be
    /// told apart.
    pub(crate) async fn sign_in(
        &self,
        name: &str,
        password: &str,
        code: Option<&str>,
    ) -> Result<SignedIn, SignInError> {
        match self.resolve(name) {
            Name::Local(key) => {
                let user = self.0.local.check_password(&key, password).await?;
                Ok(SignedIn {
                    user: user.ok_or(SignInError::Refused)?,
                    proof: Proof::Password,
                })
            }
            Name::Ipa(ipa, login) => {
                let Some(account) = ipa.by_login(&login).await? else {
                    // About the work of a bind, so that the time does not tell who exists.
                    password::verify(password, None)
                        .await
                        .map_err(Unavailable::from)?;
                    return Err(SignInError::Refused);
                };
                let proof = ipa.check_password(&account, credentials(password, code));
                Ok(SignedIn {
                    proof: proof.await?,
                    user: self.user_of(&account),
                })
            }
        }
    }

    /// For a ticket that Kerberos has accepted. The account may have been locked since it was issued.
    pub(crate) async fn sign_in_by_ticket(
        &self,
        principal: &Principal,
    ) -> Result<SignedIn, SignInError> {
        let ipa = self.0.ipa.as_ref().ok_or(SignInError::Refused)?;
        self.admit(ipa.by_principal(principal).await?, Proof::Kerberos)
    }

    /// For a `subject` that `provider` has vouched for.
    pub(crate) async fn sign_in_by_provider(
        &self,
        provider: &Provider,
        subject: &str,
    ) -> Result<SignedIn, SignInError> {
        let ipa = self.0.ipa.as_ref().ok_or(SignInError::Refused)?;
        self.admit(
            ipa.linked_account(provider, subject).await?,
            Proof::Upstream,
        )
    }

    /// Where this user signs in, if that is at another provider.
    pub(crate) async fn provider_for(
        &self,
        name: &str,
    ) -> Result<Option<Arc<Provider>>, Unavailable> {
        let Name::Ipa(ipa, login) = self.resolve(name) else {
            return Ok(None);
        };
        match ipa.by_login(&login).await? {
            Some(account) => ipa.provider_of(&account).await,
            None => Ok(None),
        }
    }

    pub(crate) async fn provider(&self, name: &str) -> Result<Option<Arc<Provider>>, Unavailable> {
        let Some(ipa) = &self.0.ipa else {
            return Ok(None);
        };
        Ok(ipa
            .providers()
            .await?
            .into_iter()
            .find(|provider| provider.name == name))
    }

    /// Whether a passkey may stand in for this user's other ways of signing in.
    pub(crate) async fn admits_passkey(&self, user: &User) -> Result<bool, Unavailable> {
        if user.source == super::Source::Local {
            return Ok(true);
        }
        let Some((ipa, account)) = self.account_of(user).await? else {
            return Ok(false);
        };
        Ok(ipa.auth_types(&account).await?.takes_passkey())
    }

    /// Whether `ipaUserAuthType` lets the user give a one-time code. False for a local user.
    pub(crate) async fn takes_code(&self, user: &User) -> Result<bool, Unavailable> {
        let Some((ipa, account)) = self.account_of(user).await? else {
            return Ok(false);
        };
        Ok(ipa.auth_types(&account).await?.otp)
    }

    /// Changes a directory user's password, expired or not, and signs them in by the same bind.
    pub(crate) async fn change_ipa_password(
        &self,
        name: &str,
        current: &str,
        code: Option<&str>,
        new: &str,
    ) -> Result<SignedIn, PasswordError> {
        let Name::Ipa(ipa, login) = self.resolve(name) else {
            return Err(PasswordError::Refused);
        };
        let account = ipa.by_login(&login).await?.ok_or(PasswordError::Refused)?;
        let proof = ipa.change_password(&account, credentials(current, code), new);
        Ok(SignedIn {
            proof: proof.await?,
            user: self.user_of(&account),
        })
    }

    /// Checks a local user's new password against the rules, and hashes it.
    pub(crate) async fn hash_password(&self, new: &str) -> Result<String, PasswordError> {
        local::hash_password(new).await
    }

    fn admit(&self, account: Option<Arc<Account>>, proof: Proof) -> Result<SignedIn, SignInError> {
        let account = account
            .filter(|account| account.user.active)
            .ok_or(SignInError::Refused)?;
        Ok(SignedIn {
            user: self.user_of(&account),
            proof,
        })
    }
}

fn credentials<'a>(password: &'a str, code: Option<&'a str>) -> Credentials<'a> {
    Credentials {
        password,
        code: code.map(str::trim).filter(|code| !code.is_empty()),
    }
}
