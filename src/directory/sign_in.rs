//! The ways in which someone proves to be a user.

use std::sync::Arc;

use super::{
    Directory, Name, PasswordError, Proof, Provider, SignInError, SignedIn, Unavailable, User,
    ipa::{Account, Credentials, Ipa, Lockout, check_new_password},
    local::password,
};
use crate::kerberos::Principal;

impl Directory {
    /// `code` is a one-time code for FreeIPA to check. A federated user needs no password to be
    /// told apart. An address `is_familiar` if the user has signed in from it before.
    pub(crate) async fn sign_in(
        &self,
        name: &str,
        password: &str,
        code: Option<&str>,
        is_familiar: bool,
    ) -> Result<SignedIn, SignInError> {
        match self.resolve(name).await? {
            Name::Local(key) => {
                let user = self.0.local.check_password(&key, password).await?;
                Ok(SignedIn {
                    user: user.ok_or(SignInError::Refused)?,
                    proof: Proof::Password,
                })
            }
            Name::Ipa(ipa, login) => {
                let given = Credentials {
                    password,
                    code,
                    is_familiar,
                };
                let outcome = self.bind(ipa, &login, given).await;
                if matches!(outcome, Err(SignInError::Refused)) {
                    // The work of a local user's refusal, so that a busy node is as slow for both.
                    let _ = password::verify(password, None).await;
                }
                outcome
            }
        }
    }

    async fn bind(
        &self,
        ipa: &Ipa,
        login: &str,
        given: Credentials<'_>,
    ) -> Result<SignedIn, SignInError> {
        let _turn = ipa.lockout.turn(login).await?;
        let account = ipa.by_login(login).await?.ok_or(SignInError::Refused)?;
        Ok(SignedIn {
            proof: ipa.check_password(&account, given).await?,
            user: self.user_of(&account).await?,
        })
    }

    /// FreeIPA's policy for locking accounts. `None` without FreeIPA.
    pub(crate) fn lockout(&self) -> Option<&Lockout> {
        self.0.ipa.as_ref().map(|ipa| &ipa.lockout)
    }

    /// For a ticket that Kerberos has accepted. The account may have been locked since it was issued.
    pub(crate) async fn sign_in_by_ticket(
        &self,
        principal: &Principal,
    ) -> Result<SignedIn, SignInError> {
        let ipa = self.0.ipa.as_ref().ok_or(SignInError::Refused)?;
        self.admit(ipa.by_principal(principal).await?, Proof::Kerberos)
            .await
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
        .await
    }

    /// Where this user signs in, if that is at another provider.
    pub(crate) async fn provider_for(
        &self,
        name: &str,
    ) -> Result<Option<Arc<Provider>>, Unavailable> {
        let Name::Ipa(ipa, login) = self.resolve(name).await? else {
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
        is_familiar: bool,
        new: &str,
    ) -> Result<SignedIn, PasswordError> {
        // Before the name is looked up, so that the answer is the same for every name.
        if self.has_ipa() {
            check_new_password(current, new)?;
        }
        let Name::Ipa(ipa, login) = self.resolve(name).await? else {
            return Err(PasswordError::Refused);
        };
        let _turn = ipa.lockout.turn(&login).await?;
        let account = ipa.by_login(&login).await?.ok_or(PasswordError::Refused)?;
        let given = Credentials {
            password: current,
            code,
            is_familiar,
        };
        let proof = ipa.change_password(&account, given, new);
        Ok(SignedIn {
            proof: proof.await?,
            user: self.user_of(&account).await?,
        })
    }

    /// Checks a local user's new password against the rules, and hashes it.
    pub(crate) async fn hash_password(&self, new: &str) -> Result<String, PasswordError> {
        self.0.local.hash_password(new).await
    }

    async fn admit(
        &self,
        account: Option<Arc<Account>>,
        proof: Proof,
    ) -> Result<SignedIn, SignInError> {
        let account = account
            .filter(|account| account.user.active)
            .ok_or(SignInError::Refused)?;
        Ok(SignedIn {
            user: self.user_of(&account).await?,
            proof,
        })
    }
}
