//! Users and groups, local and FreeIPA's, behind one interface.
//!
//! A bare name is the local user if there is one, else the directory's. `name@REALM` is always the
//! directory's.

mod admin;
mod error;
mod ipa;
mod local;
mod sign_in;
mod user;
mod verified_mail;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

pub(crate) use admin::{Recovered, recover_admin};
pub(crate) use error::{OpenError, PasswordError, ProfileError, SignInError, Unavailable};
#[cfg(any(test, fuzzing))]
pub(crate) use ipa::Dn;
use ipa::{Account, Ipa};
pub(crate) use ipa::{Provider, Topology, check_ipa};
use local::Local;
pub(crate) use user::{Proof, SignedIn, Source, User};

use crate::{config::Config, kerberos::Kerberos, state::text, store::Store};

#[derive(Clone)]
pub(crate) struct Directory(Arc<Sources>);

struct Sources {
    local: Local,
    ipa: Option<Ipa>,
    kerberos: Option<Kerberos>,
    admin_password_file: Option<PathBuf>,
}

/// Where a typed name belongs, and how it is spelt there.
enum Name<'a> {
    Local(String),
    Ipa(&'a Ipa, String),
}

impl Directory {
    /// Makes the built-in `admin` if it is wanted and missing.
    pub(crate) async fn open(
        store: Store,
        config: &Config,
        kerberos: Option<Kerberos>,
    ) -> Result<Self, OpenError> {
        let ipa = match (&config.ipa, &kerberos) {
            (Some(settings), Some(kerberos)) => Some(Ipa::new(settings, kerberos.clone())?),
            (Some(_), None) => return Err(OpenError::Ipa("it needs [gssapi]".into())),
            (None, _) => None,
        };
        let with_admin = admin::is_wanted(config);
        let admin_password_file = if with_admin {
            admin::provide(&store, config).await?
        } else {
            None
        };
        let local = Local::new(store, with_admin);
        Ok(Self(Arc::new(Sources {
            local,
            ipa,
            kerberos,
            admin_password_file,
        })))
    }

    /// The file that holds the password of `admin`, if one did when the node started.
    pub(crate) fn admin_password_file(&self) -> Option<&Path> {
        self.0.admin_password_file.as_deref()
    }

    pub(crate) fn has_ipa(&self) -> bool {
        self.0.ipa.is_some()
    }

    pub(crate) fn kerberos(&self) -> Option<&Kerberos> {
        self.0.kerberos.as_ref()
    }

    /// The user behind a cookie or a token, unless deleted, disabled, locked or expired.
    pub(crate) async fn active(&self, sub: &str) -> Result<Option<Arc<User>>, Unavailable> {
        match self.find_by_sub(sub).await?.filter(|user| user.active) {
            Some(user) if self.has_ipa() => {
                Ok(Some(Box::pin(self.with_verified_mail(user)).await?))
            }
            user => Ok(user),
        }
    }

    pub(crate) async fn find_by_sub(&self, sub: &str) -> Result<Option<Arc<User>>, Unavailable> {
        match (self.0.local.by_sub(sub).await?, &self.0.ipa) {
            (None, Some(ipa)) => self.user_if_any(ipa.by_sub(sub).await?).await,
            (local, _) => Ok(local),
        }
    }

    pub(crate) async fn find_by_name(&self, name: &str) -> Result<Option<Arc<User>>, Unavailable> {
        match self.resolve(name).await? {
            Name::Local(name) => self.0.local.by_name(&name).await,
            Name::Ipa(ipa, login) => self.user_if_any(ipa.by_login(&login).await?).await,
        }
    }

    /// False for the built-in `admin` on a node that does without it.
    pub(crate) fn admits_local(&self, sub: &str) -> bool {
        self.0.local.admits(sub)
    }

    /// The realm in `name@REALM`, if that is the directory's. No local user can sign in under such
    /// a name.
    pub(crate) fn realm_named_in(&self, name: &str) -> Option<&str> {
        let (ipa, folded) = (self.0.ipa.as_ref()?, text::folded(name));
        let (_, realm) = folded.rsplit_once('@')?;
        realm.eq_ignore_ascii_case(ipa.realm()).then(|| ipa.realm())
    }

    /// The same for every spelling of one user's name.
    pub(crate) async fn throttle_key(&self, name: &str) -> Result<String, Unavailable> {
        Ok(match self.resolve(name).await? {
            Name::Local(name) => text::folded(&name),
            Name::Ipa(ipa, login) => format!("{}@{}", text::folded(&login), ipa.realm()),
        })
    }

    /// Whether FreeIPA's access rules admit the user to a service. They never admit a local user.
    pub(crate) async fn hbac_admits(
        &self,
        user: &User,
        service: &str,
        host: Option<&str>,
    ) -> Result<bool, Unavailable> {
        match self.account_of(user).await? {
            Some((ipa, account)) => ipa.hbac_admits(&account, service, host).await,
            None => Ok(false),
        }
    }

    /// Sets a directory user's display name and phone number, acting as that user.
    pub(crate) async fn change_profile(
        &self,
        user: &User,
        name: &str,
        phone: &str,
    ) -> Result<(), ProfileError> {
        let Some((ipa, cached)) = self.account_of(user).await? else {
            return Err(ProfileError::Rejected(
                "This account is not in the directory.".into(),
            ));
        };
        ipa.change_profile(&cached, name.trim(), phone.trim()).await
    }

    /// `None` without FreeIPA.
    pub(crate) async fn topology(&self) -> Result<Option<Topology>, Unavailable> {
        match &self.0.ipa {
            Some(ipa) => ipa.topology().await.map(Some),
            None => Ok(None),
        }
    }

    async fn resolve(&self, typed: &str) -> Result<Name<'_>, Unavailable> {
        let local = Name::Local(typed.to_owned());
        let Some(ipa) = &self.0.ipa else {
            return Ok(local);
        };
        // Which other letters are the same is for the directory to say.
        let name = text::composed(&typed.trim().to_lowercase()).into_owned();
        Ok(match name.rsplit_once('@') {
            Some((login, realm)) if realm.eq_ignore_ascii_case(ipa.realm()) => {
                Name::Ipa(ipa, login.to_owned())
            }
            // Another realm, or a principal with an instance: no login of FreeIPA's has these.
            _ if name.contains(['@', '/']) || self.0.local.by_name(typed).await?.is_some() => local,
            _ => Name::Ipa(ipa, name),
        })
    }

    async fn account_of(&self, user: &User) -> Result<Option<(&Ipa, Arc<Account>)>, Unavailable> {
        match (&self.0.ipa, user.source) {
            (Some(ipa), Source::Ipa) => {
                Ok(ipa.by_sub(&user.sub).await?.map(|account| (ipa, account)))
            }
            _ => Ok(None),
        }
    }

    async fn user_if_any(
        &self,
        account: Option<Arc<Account>>,
    ) -> Result<Option<Arc<User>>, Unavailable> {
        match account {
            Some(account) => Ok(Some(self.user_of(&account).await?)),
            None => Ok(None),
        }
    }

    /// Two users never share a name: where a local user has it, the directory's gets its realm.
    async fn user_of(&self, account: &Account) -> Result<Arc<User>, Unavailable> {
        let login = &account.user.username;
        Ok(match &self.0.ipa {
            Some(ipa) if self.0.local.by_name(login).await?.is_some() => Arc::new(User {
                username: format!("{login}@{}", ipa.realm()),
                ..User::clone(&account.user)
            }),
            _ => account.user.clone(),
        })
    }
}
