//! Kerberos through GSSAPI: accepting tickets, proving this node to a peer, and binding to the
//! directory. Without the `kerberos` feature the same calls compile, and none can succeed.

#[cfg(feature = "kerberos")]
mod acceptor;
mod blocking_pool;
#[cfg(not(feature = "kerberos"))]
#[path = "absent.rs"]
mod gss;
#[cfg(feature = "kerberos")]
mod gss;
#[cfg(feature = "kerberos")]
mod keytab;
#[cfg(all(test, feature = "kerberos"))]
mod limit_tests;
mod negotiate;
mod peer;
mod principal;

use std::{path::PathBuf, sync::Arc, time::Duration};

use blocking_pool::BlockingPool;
pub(crate) use negotiate::{Accepted, authorization, negotiate_token};
pub(crate) use principal::{Pattern, Principal};

/// Where this node's keys are.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// Unset: the system's default keytab, or gssproxy's.
    pub(crate) keytab: Option<PathBuf>,
    /// Unset: the keytab's first entry.
    pub(crate) initiator_principal: Option<String>,
    pub(crate) gssproxy: bool,
}

pub(crate) const IS_BUILT: bool = cfg!(feature = "kerberos");

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// The other side's ticket or proof was not valid.
    #[error("Kerberos authentication failed: {0}")]
    Refused(String),
    /// The fault is on this side: it has no keys, cannot reach the KDC, or was built without
    /// Kerberos.
    #[error("{0}")]
    Unavailable(String),
}

impl Error {
    pub(crate) fn is_unavailable(&self) -> bool {
        matches!(self, Self::Unavailable(_))
    }
}

/// This node's Kerberos identity.
#[derive(Clone)]
pub(crate) struct Kerberos {
    keys: Arc<gss::Keys>,
    /// Calls that may wait on the KDC. They have threads of their own, so that a hung KDC does not
    /// hold up the checking of tickets, which needs only the keytab.
    kdc: BlockingPool,
    local: BlockingPool,
}

impl Kerberos {
    /// Call it at start-up. It does not contact the KDC.
    pub(crate) fn new(settings: Settings) -> Result<Self, Error> {
        // All calls to gssproxy share one socket, so a call that waits on the KDC blocks the others
        // after all. To limit that, only one such call runs at a time, and none for a while after
        // one has hung.
        let kdc = if settings.gssproxy {
            BlockingPool::new("the KDC", 1).with_cooldown(Duration::from_secs(30))
        } else {
            BlockingPool::new("the KDC", 16)
        };
        Ok(Self {
            keys: Arc::new(gss::Keys::new(settings)?),
            kdc,
            local: BlockingPool::new("GSSAPI", 16),
        })
    }

    pub(crate) fn realm(&self) -> &str {
        self.keys.realm()
    }

    /// Gets a ticket-granting ticket, and returns its principal.
    pub(crate) async fn own_principal(&self) -> Result<Principal, Error> {
        let keys = self.keys.clone();
        self.kdc.run(move || keys.own_principal()).await
    }

    /// Whether tickets for `HTTP/<host>` can be accepted.
    pub(crate) async fn check_acceptor(&self, host: &str) -> Result<(), Error> {
        let (keys, service) = (self.keys.clone(), self.http_service(host)?);
        self.local.run(move || keys.check_acceptor(&service)).await
    }

    /// Binds to the directory on `host` as this service, or, by S4U2Self and S4U2Proxy, as `user`.
    pub(crate) async fn bind(
        &self,
        ldap: ldap3::Ldap,
        host: &str,
        user: Option<&Principal>,
    ) -> Result<(), Error> {
        let service = format!("{host}@{}", self.realm());
        let (keys, user) = (self.keys.clone(), user.cloned());
        let runtime = tokio::runtime::Handle::current();
        // ldap3 asks the KDC for the ticket from inside its future, and blocks while it does.
        self.kdc
            .run(move || runtime.block_on(keys.bind(ldap, &service, user.as_ref())))
            .await
    }

    fn http_service(&self, host: &str) -> Result<Principal, Error> {
        Principal::parse(&format!("HTTP/{}@{}", host.to_lowercase(), self.realm()))
            .filter(|service| service.http_host(self.realm()).is_some())
            .ok_or_else(|| Error::Refused(format!("{host:?} is not a host name")))
    }
}
