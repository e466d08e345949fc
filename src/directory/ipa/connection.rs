//! One protected connection to one replica.

use std::{sync::Arc, time::Duration};

use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, Scope, SearchEntry, SearchOptions,
    controls::RawControl, exop::WhoAmI,
};
use tokio_util::task::AbortOnDropHandle;
use url::{Host, Url};

use super::entry::{Entry, Search};
use crate::kerberos::{self, Kerberos, Principal};

/// For each step: connecting, binding, one operation.
const PATIENCE: Duration = Duration::from_secs(5);
const GET_EFFECTIVE_RIGHTS: &str = "1.3.6.1.4.1.42.2.27.9.5.2";
const MAX_ENTRIES: i32 = 10_000;

const SIZE_LIMIT_EXCEEDED: u32 = 4;
const NO_SUCH_OBJECT: u32 = 32;

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("no answer in {} seconds", PATIENCE.as_secs())]
    Silent,
    #[error(transparent)]
    Ldap(#[from] LdapError),
    #[error(transparent)]
    Kerberos(#[from] kerberos::Error),
    #[error("{0}")]
    Unusable(&'static str),
}

pub(super) struct Connection {
    pub(super) ldap: Ldap,
    /// Dropping it closes the socket, and fails whatever still waits on it.
    _driver: AbortOnDropHandle<()>,
}

/// A connection that is bound by Kerberos.
pub(super) struct Bound {
    pub(super) connection: Connection,
    suffix: String,
    /// `dn: <who this is>`
    identity: Vec<u8>,
}

pub(super) async fn patiently<T, E: Into<Failure>>(
    step: impl Future<Output = Result<T, E>>,
) -> Result<T, Failure> {
    let outcome = tokio::time::timeout(PATIENCE, step).await;
    outcome.map_err(|_| Failure::Silent)?.map_err(Into::into)
}

impl Connection {
    /// `ldap://` always means StartTLS: nothing is ever sent in the clear.
    pub(super) async fn open(uri: &Url, tls: Arc<rustls::ClientConfig>) -> Result<Self, Failure> {
        let settings = LdapConnSettings::new()
            .set_config(tls)
            .set_starttls(uri.scheme() == "ldap");
        let (driver, ldap) =
            patiently(LdapConnAsync::from_url_with_settings(settings, uri)).await?;
        let driver = tokio::spawn(async move {
            if let Err(error) = driver.drive().await {
                tracing::debug!(%error, "a directory connection ended");
            }
        });
        Ok(Self {
            ldap,
            _driver: AbortOnDropHandle::new(driver),
        })
    }

    /// Binds as this service, or on behalf of `user`.
    pub(super) async fn bind(
        mut self,
        uri: &Url,
        kerberos: &Kerberos,
        user: Option<&Principal>,
    ) -> Result<Bound, Failure> {
        let wanted = ["defaultNamingContext", "netscapeMDSuffix"];
        let root = self
            .search("", Scope::Base, "(objectClass=*)", &wanted)
            .await?
            .pop();
        let root = root.ok_or(Failure::Unusable("the root DSE is hidden"))?;
        let suffix = root.first("defaultNamingContext");
        let suffix = suffix.unwrap_or_else(|| domain_components(kerberos.realm()));
        let host = match (advertised_host(&root), uri.host()) {
            (Some(host), _) => host,
            (None, Some(Host::Domain(host))) if uri.scheme() != "ldapi" => host.to_owned(),
            _ => rustix::system::uname()
                .nodename()
                .to_string_lossy()
                .into_owned(),
        };

        patiently(kerberos.bind(self.ldap.clone(), &host, user)).await?;
        let (answer, _) = patiently(self.ldap.extended(WhoAmI)).await?.success()?;
        let identity = answer.val.filter(|identity| identity.contains(&b'='));
        let identity = identity.ok_or(Failure::Unusable("the principal has no directory entry"))?;
        Ok(Bound {
            connection: self,
            suffix,
            identity,
        })
    }

    /// A base that does not exist has no entries.
    pub(super) async fn search(
        &mut self,
        base: &str,
        scope: Scope,
        filter: &str,
        attributes: &[&str],
    ) -> Result<Vec<Entry>, Failure> {
        let sample = self
            .ldap
            .search_opts
            .as_ref()
            .is_some_and(|options| options.sizelimit == 1);
        let found = patiently(self.ldap.search(base, scope, filter, attributes)).await?;
        let entries = match found.1.rc {
            NO_SUCH_OBJECT => Vec::new(),
            SIZE_LIMIT_EXCEEDED if sample => found.0,
            _ => found.success()?.0,
        };
        Ok(entries
            .into_iter()
            .map(|entry| SearchEntry::construct(entry).into())
            .collect())
    }
}

impl Bound {
    pub(super) async fn search(&mut self, search: &Search<'_>) -> Result<Vec<Entry>, Failure> {
        let rights = RawControl {
            ctype: GET_EFFECTIVE_RIGHTS.into(),
            crit: true,
            val: Some(self.identity.clone()),
        };
        let limit = SearchOptions::new().sizelimit(if search.sample { 1 } else { MAX_ENTRIES });
        self.connection
            .ldap
            .with_controls(rights)
            .with_search_options(limit);
        let base = format!("{},{}", search.base, self.suffix);
        self.connection
            .search(&base, search.scope, search.filter, search.attributes)
            .await
    }
}

/// The name in the server's `ldap/` principal, which a socket path, an address or an alias does not
/// give. 389-ds writes it as `cn=ldap://dc=ipa1,dc=example,dc=com:389`.
fn advertised_host(root: &Entry) -> Option<String> {
    let advertised = root.first("netscapeMDSuffix")?;
    let (name, _port) = advertised.strip_prefix("cn=ldap://dc=")?.rsplit_once(':')?;
    Some(name.replace(",dc=", ".").to_lowercase())
}

/// FreeIPA derives its suffix from the realm.
fn domain_components(realm: &str) -> String {
    format!("dc={}", realm.to_lowercase().replace('.', ",dc="))
}
