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

use crate::{config::Config, kerberos::Kerberos, state, store::Store};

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
        Ok(self.find_by_sub(sub).await?.filter(|user| user.active))
    }

    pub(crate) async fn find_by_sub(&self, sub: &str) -> Result<Option<Arc<User>>, Unavailable> {
        match (self.0.local.by_sub(sub), &self.0.ipa) {
            (None, Some(ipa)) => Ok(ipa.by_sub(sub).await?.map(|account| self.user_of(&account))),
            (local, _) => Ok(local),
        }
    }

    pub(crate) async fn find_by_name(&self, name: &str) -> Result<Option<Arc<User>>, Unavailable> {
        match self.resolve(name) {
            Name::Local(key) => Ok(self.0.local.by_name(&key)),
            Name::Ipa(ipa, login) => Ok(ipa
                .by_login(&login)
                .await?
                .map(|account| self.user_of(&account))),
        }
    }

    /// Sorted by name.
    pub(crate) fn local_users(&self) -> Vec<Arc<User>> {
        self.0.local.all()
    }

    pub(crate) fn local_user(&self, name: &str) -> Option<Arc<User>> {
        self.0.local.by_name(&state::user::key(name))
    }

    /// The same for every spelling of one user's name.
    pub(crate) fn throttle_key(&self, name: &str) -> String {
        match self.resolve(name) {
            Name::Local(key) => key,
            Name::Ipa(ipa, login) => format!("{login}@{}", ipa.realm()),
        }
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

    fn resolve(&self, typed: &str) -> Name<'_> {
        let key = state::user::key(typed);
        let Some(ipa) = &self.0.ipa else {
            return Name::Local(key);
        };
        match key.rsplit_once('@') {
            Some((login, realm)) if realm.eq_ignore_ascii_case(ipa.realm()) => {
                Name::Ipa(ipa, login.to_owned())
            }
            // Another realm, or a principal with an instance: no login of FreeIPA's has these.
            _ if key.contains(['@', '/']) || self.0.local.has(&key) => Name::Local(key),
            _ => Name::Ipa(ipa, key),
        }
    }

    async fn account_of(&self, user: &User) -> Result<Option<(&Ipa, Arc<Account>)>, Unavailable> {
        match (&self.0.ipa, user.source) {
            (Some(ipa), Source::Ipa) => {
                Ok(ipa.by_sub(&user.sub).await?.map(|account| (ipa, account)))
            }
            _ => Ok(None),
        }
    }

    /// Two users never share a name: where a local user has it, the directory's gets its realm.
    fn user_of(&self, account: &Account) -> Arc<User> {
        match &self.0.ipa {
            Some(ipa) if self.0.local.has(&account.user.username) => Arc::new(User {
                username: format!("{}@{}", account.user.username, ipa.realm()),
                ..User::clone(&account.user)
            }),
            _ => account.user.clone(),
        }
    }
}
