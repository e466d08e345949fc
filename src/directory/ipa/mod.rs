//! FreeIPA's directory. The service reads with its own Kerberos key; whatever needs a user's
//! password or rights happens on a connection of that user's own.

mod account;
mod auth_types;
mod bind;
mod check;
mod grant;
mod hbac;
mod lockout;
mod password;
mod profile;
mod provider;
mod source;
mod topology;
mod wrong_codes;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use ldap3::ldap_escape;

pub(super) use account::Account;
use bind::KerberosBind;
pub(crate) use check::check_ipa;
use grant::Grant;
pub(super) use lockout::Lockout;
pub(crate) use provider::Provider;
pub(crate) use topology::Topology;

use super::error::{OpenError, Unavailable};
use super::ldap::{cache::Cache, connection::Bound, entry::Search, replicas::Replicas};
use crate::{
    config,
    kerberos::{Kerberos, Principal},
};

pub(super) struct Ipa {
    realm: String,
    kerberos: Kerberos,
    replicas: Replicas,
    pub(super) lockout: Lockout,
    /// By `sub`. `None` is a user who is gone.
    accounts: Cache<String, Option<Arc<Account>>>,
    users_are_visible: Cache<(), ()>,
    global_auth_types: Cache<(), Vec<String>>,
    hbac: Cache<(String, Option<String>), Arc<hbac::Admitted>>,
    providers: Cache<(), Vec<Arc<Provider>>>,
}

impl Ipa {
    /// Connects to nothing yet: a node starts while the directory is down.
    pub(super) fn new(settings: &config::Ipa, kerberos: Kerberos) -> Result<Self, OpenError> {
        let ttl = Duration::from_secs(settings.cache_ttl_secs);
        let service = Box::new(KerberosBind {
            kerberos: kerberos.clone(),
            user: None,
        });
        let replicas = Replicas::new(&settings.uri, settings.tls_ca_cert.as_deref(), service);
        Ok(Self {
            realm: kerberos.realm().to_owned(),
            kerberos,
            replicas: replicas.map_err(OpenError::Ipa)?,
            lockout: Lockout::new(settings),
            accounts: Cache::new(20_000, ttl),
            users_are_visible: Cache::new(8, ttl),
            global_auth_types: Cache::new(8, ttl),
            hbac: Cache::new(1_000, ttl),
            providers: Cache::new(8, ttl),
        })
    }

    /// A connection with the rights of `user`.
    async fn bind_for(&self, user: &Principal) -> Result<Bound, Unavailable> {
        let for_user = KerberosBind {
            kerberos: self.kerberos.clone(),
            user: Some(user.clone()),
        };
        let bound = self.replicas.bind_as(&for_user).await?;
        bound.map_err(|failure| bind::delegation_failed(&failure))
    }

    /// At most `cache_ttl_secs` old.
    async fn account(&self, sub: &str) -> Result<Option<Arc<Account>>, Unavailable> {
        self.accounts
            .get_or(sub.to_owned(), self.find("ipaUniqueID", sub))
            .await
    }

    /// Always fresh. `login` is in lower case.
    pub(super) async fn by_login(&self, login: &str) -> Result<Option<Arc<Account>>, Unavailable> {
        // The directory matches names loosely. Only the exact login is accepted, because each other
        // spelling would get its own throttle.
        Ok(self
            .find("uid", login)
            .await?
            .filter(|account| account.user.username == login))
    }

    /// Never cached. A principal may be an alias, so it is looked up and not assumed to be the
    /// login.
    pub(super) async fn by_principal(
        &self,
        principal: &Principal,
    ) -> Result<Option<Arc<Account>>, Unavailable> {
        match principal.login(&self.realm) {
            Some(_) => self.find("krbPrincipalName", &principal.to_string()).await,
            None => Ok(None),
        }
    }

    async fn find(
        &self,
        attribute: &str,
        value: &str,
    ) -> Result<Option<Arc<Account>>, Unavailable> {
        if value.is_empty() || value.contains(char::is_control) {
            return Ok(None);
        }
        let asked = Instant::now();
        let filter = format!(
            "(&(objectClass=posixAccount)({attribute}={}))",
            ldap_escape(value)
        );
        let search = Search::children(account::USERS, &filter, account::ATTRIBUTES);
        let entries = self.replicas.search(search).await?;
        let [entry] = entries.as_slice() else {
            // A service without permission to search also finds nobody. That must not be mistaken
            // for a deleted user.
            let sample = async { self.sample_account().await.map(drop) };
            self.users_are_visible.get_or((), sample).await?;
            return Ok(None);
        };
        let account = Arc::new(Account::read(entry, &self.realm)?);
        self.accounts
            .put(account.user.sub.clone(), asked, Some(account.clone()));
        Ok(Some(account))
    }

    /// Any one user, preferably one who is not locked. A domain always has one.
    async fn sample_account(&self) -> Result<Account, Unavailable> {
        for filter in [
            "(&(objectClass=posixAccount)(!(nsAccountLock=TRUE)))",
            "(objectClass=posixAccount)",
        ] {
            let search = Search::children(account::USERS, filter, account::ATTRIBUTES);
            if let Some(entry) = self.replicas.sample(search).await? {
                return Account::read(&entry, &self.realm);
            }
        }
        Err(Grant::Users.missing(account::USERS))
    }
}
