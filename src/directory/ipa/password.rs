//! Checking and changing a password, with exactly one bind as the user.

use ldap3::{Scope, controls::RawControl, exop::PasswordModify, ldap_escape};
use zeroize::Zeroizing;

use super::{Account, Ipa, auth_types::AuthTypes, wrong_codes::WrongCodes};
use crate::directory::ldap::{
    connection::{Connection, Failure, with_step_timeout},
    dn::Dn,
    entry::generalized_now,
};
use crate::directory::{PasswordError, Proof, SignInError, source::Credentials};

/// FreeIPA's control that makes a bind fail without a one-time code.
const OTP_REQUIRED: &str = "2.16.840.1.113730.3.8.10.7";

/// The bind results that mean the user was refused, and not that the server failed:
/// constraintViolation (locked out), noSuchObject, inappropriateAuthentication, invalidCredentials,
/// unwillingToPerform.
const REFUSALS: [u32; 5] = [19, 32, 48, 49, 53];
/// invalidCredentials is the only refusal for which the password and the code were checked.
const WRONG: u32 = 49;
/// busy, unavailable
const SERVER_TROUBLE: [u32; 2] = [51, 52];

impl Ipa {
    pub(super) async fn check_password(
        &self,
        account: &Account,
        credentials: Credentials<'_>,
    ) -> Result<Proof, SignInError> {
        let types = self.auth_types(account).await?;
        if !may_bind(account, types, credentials) {
            // Types that include a password are often the global default, so they do not show
            // whether this user is federated. The link to a provider does.
            let is_federated = if types.takes_password() {
                self.provider_of(account).await?.is_some()
            } else {
                types.idp && account.user.active
            };
            return Err(if is_federated {
                SignInError::Federated
            } else {
                SignInError::Refused
            });
        }
        if self.must_wait(account, credentials) {
            return Err(SignInError::Refused);
        }
        let check = |mut connection| async move {
            bind(
                &mut connection,
                account,
                types,
                credentials,
                &self.lockout.wrong_codes,
            )
            .await
        };
        match self.replicas.visit(check).await? {
            None => Err(SignInError::Refused),
            // The directory lets an expired password bind, so that it can be changed.
            Some(_) if account.password_expired => Err(SignInError::PasswordExpired),
            Some(proof) => Ok(proof),
        }
    }

    /// Changes the password. The directory applies its policy, and its message is passed on to the
    /// user. `new` must not be empty.
    pub(super) async fn modify_password(
        &self,
        account: &Account,
        current: Credentials<'_>,
        new: &str,
    ) -> Result<Proof, PasswordError> {
        let types = self.auth_types(account).await?;
        if !may_bind(account, types, current) || self.must_wait(account, current) {
            return Err(PasswordError::Refused);
        }
        let change = |mut connection| async move {
            let Some(proof) = bind(
                &mut connection,
                account,
                types,
                current,
                &self.lockout.wrong_codes,
            )
            .await?
            else {
                return Ok(Err(PasswordError::Refused));
            };
            let request = PasswordModify {
                user_id: Some(&account.dn),
                old_pass: Some(current.password),
                new_pass: Some(new),
            };
            let answer = with_step_timeout(connection.ldap.extended(request))
                .await?
                .1;
            match answer.rc {
                0 => Ok(Ok(proof)),
                rc if SERVER_TROUBLE.contains(&rc) => Err(Failure::Ldap(answer.into())),
                _ => Ok(Err(PasswordError::Rejected(format!(
                    "The directory refused the new password. {}",
                    answer.text.trim()
                )))),
            }
        };
        self.replicas.visit(change).await?
    }

    /// Whether this password must not be checked yet. The caller then gets the same answer as for a
    /// wrong password, because a different one would reveal that the user exists.
    fn must_wait(&self, account: &Account, given: Credentials<'_>) -> bool {
        let codes = &self.lockout.wrong_codes;
        let cause = if !self
            .lockout
            .allows_bind(account.failures, given.is_familiar)
        {
            "so that FreeIPA does not lock the account"
        } else if !codes.allows(&codes.keys(&account.dn, given.password, given.code)) {
            "because too many wrong codes came with it"
        } else {
            return false;
        };
        tracing::warn!(user = ?account.user.username, "a password was not checked, {cause}");
        true
    }
}

/// A bind with an empty password is anonymous and succeeds, and C code stops reading at a NUL.
fn may_bind(account: &Account, types: AuthTypes, credentials: Credentials<'_>) -> bool {
    let Credentials { password, code, .. } = credentials;
    account.user.active
        && types.takes_password()
        && !password.is_empty()
        && !password.contains('\0')
        && !code.is_some_and(|code| code.contains('\0'))
}

/// `None` if the directory refuses.
async fn bind(
    connection: &mut Connection,
    account: &Account,
    types: AuthTypes,
    Credentials { password, code, .. }: Credentials<'_>,
    wrong_codes: &WrongCodes,
) -> Result<Option<Proof>, Failure> {
    let demand_code = code.is_some() || !types.password;
    if demand_code {
        let control = RawControl {
            ctype: OTP_REQUIRED.into(),
            crit: false,
            val: None,
        };
        connection.ldap.with_controls(control);
    }
    let secret = Zeroizing::new([password, code.unwrap_or_default()].concat());
    let answer = with_step_timeout(connection.ldap.simple_bind(&account.dn, &secret)).await?;
    let keys = wrong_codes.keys(&account.dn, password, code);
    if answer.rc == WRONG {
        wrong_codes.count(&keys);
    }
    if REFUSALS.contains(&answer.rc) {
        return Ok(None);
    }
    answer.success()?;
    wrong_codes.clear(&keys);
    if !demand_code {
        return Ok(Some(Proof::Password));
    }
    // When the user has no active OTP token, a bind succeeds with the password alone, even if a
    // code was demanded. Kith follows the KDC, which allows that only if the user's types include a
    // password, or if `otp` is their only type and they have no token yet.
    if types.otp && has_token(connection, account, &active_now()).await? {
        Ok(Some(Proof::PasswordAndCode))
    } else if types.password || (types.only_otp && !has_token(connection, account, "").await?) {
        Ok(Some(Proof::Password))
    } else {
        Ok(None)
    }
}

fn active_now() -> String {
    let now = generalized_now();
    format!(
        "(!(ipatokenDisabled=TRUE))\
         (|(ipatokenNotBefore<={now})(!(ipatokenNotBefore=*)))\
         (|(ipatokenNotAfter>={now})(!(ipatokenNotAfter=*)))"
    )
}

/// Only the owner may see a token, so this is asked on the user's own connection.
async fn has_token(
    connection: &mut Connection,
    account: &Account,
    terms: &str,
) -> Result<bool, Failure> {
    let owner = ldap_escape(&account.dn);
    let filter = format!("(&(objectClass=ipaToken)(ipatokenOwner={owner}){terms})");
    let base = Dn::parse(&account.dn)
        .ancestor(3)
        .child("cn=otp")
        .to_string();
    let tokens = connection
        .search(&base, Scope::OneLevel, &filter, &["objectClass"])
        .await?;
    Ok(!tokens.is_empty())
}
