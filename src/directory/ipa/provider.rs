//! External identity providers (`ipa idp-add`), and the links from users to them.

use std::sync::Arc;

use ldap3::ldap_escape;
use secrecy::SecretString;

use super::{Account, Ipa, account::USERS, grant::Grant};
use crate::directory::Unavailable;
use crate::directory::ldap::{
    dn::Dn,
    entry::{Entry, Search},
};

const ATTRIBUTES: &[&str] = &[
    "cn",
    "ipaIdpIssuerURL",
    "ipaIdpAuthEndpoint",
    "ipaIdpTokenEndpoint",
    "ipaIdpUserInfoEndpoint",
    "ipaIdpKeysEndpoint",
    "ipaIdpClientId",
    "ipaIdpClientSecret",
    "ipaIdpScope",
    "ipaIdpSub",
];

const LINK: &[&str] = &["objectClass", "ipaIdpConfigLink", "ipaIdpSub"];

#[derive(Debug)]
pub(crate) struct Provider {
    pub(crate) name: String,
    /// With one it speaks OpenID Connect, and without, plain OAuth 2.
    pub(crate) issuer: Option<String>,
    pub(crate) authorization_endpoint: Option<String>,
    pub(crate) token_endpoint: Option<String>,
    pub(crate) userinfo_endpoint: Option<String>,
    pub(crate) keys_endpoint: Option<String>,
    pub(crate) client_id: String,
    pub(crate) client_secret: Option<SecretString>,
    pub(crate) scope: String,
    /// The claim that identifies a user.
    pub(crate) subject_claim: Option<String>,
    dn: String,
}

impl Provider {
    fn read(entry: &Entry) -> Result<Self, Unavailable> {
        entry.require(
            &["cn", "ipaIdpClientId", "ipaIdpIssuerURL", "ipaIdpSub"],
            Grant::Providers,
        )?;
        entry.require(&["ipaIdpClientSecret"], Grant::ProviderSecrets)?;
        Ok(Self {
            name: entry.first("cn").unwrap_or_default(),
            issuer: entry.first("ipaIdpIssuerURL"),
            authorization_endpoint: entry.first("ipaIdpAuthEndpoint"),
            token_endpoint: entry.first("ipaIdpTokenEndpoint"),
            userinfo_endpoint: entry.first("ipaIdpUserInfoEndpoint"),
            keys_endpoint: entry.first("ipaIdpKeysEndpoint"),
            client_id: entry.first("ipaIdpClientId").unwrap_or_default(),
            client_secret: entry.first("ipaIdpClientSecret").map(SecretString::from),
            scope: entry.first("ipaIdpScope").unwrap_or_default(),
            subject_claim: entry.first("ipaIdpSub"),
            dn: entry.dn.clone(),
        })
    }
}

impl Ipa {
    pub(in crate::directory) async fn providers(&self) -> Result<Vec<Arc<Provider>>, Unavailable> {
        let ask = async {
            let search = Search::children("cn=idp", "(objectClass=ipaIdP)", ATTRIBUTES);
            let entries = self.replicas.search(search).await?;
            entries
                .iter()
                .map(|entry| Provider::read(entry).map(Arc::new))
                .collect()
        };
        self.providers.get_or((), ask).await
    }

    /// Where an active user of type `idp` signs in.
    pub(in crate::directory) async fn provider_of(
        &self,
        account: &Account,
    ) -> Result<Option<Arc<Provider>>, Unavailable> {
        if !account.user.active || !self.auth_types(account).await?.idp {
            return Ok(None);
        }
        let filter = format!("(ipaUniqueID={})", ldap_escape(&account.user.sub));
        match self
            .replicas
            .search(Search::children(USERS, &filter, LINK))
            .await?
            .pop()
        {
            Some(user) => self.linked_provider(&user).await,
            None => Ok(None),
        }
    }

    /// The one user who is linked to `subject` at `provider`.
    pub(in crate::directory) async fn linked_account(
        &self,
        provider: &Provider,
        subject: &str,
    ) -> Result<Option<Arc<Account>>, Unavailable> {
        let (link, escaped) = (ldap_escape(&provider.dn), ldap_escape(subject));
        let filter = format!("(&(ipaIdpConfigLink={link})(ipaIdpSub={escaped}))");
        let search = Search::children(USERS, &filter, &["ipaUniqueID", "ipaIdpSub"]);
        let mut users = self.replicas.search(search).await?;
        // The directory ignores spaces around a value even in a case-exact match, so compare again
        // here.
        users.retain(|user| user.all("ipaIdpSub").iter().any(|held| held == subject));
        let [user] = users.as_slice() else {
            return Ok(None);
        };
        let account = self
            .find(
                "ipaUniqueID",
                &user.first("ipaUniqueID").unwrap_or_default(),
            )
            .await?;
        match account {
            Some(account) if self.auth_types(&account).await?.idp => Ok(Some(account)),
            _ => Ok(None),
        }
    }

    /// Follows one user's link, if any user has one.
    pub(super) async fn check_links(&self) -> Result<(), Unavailable> {
        let search = Search::children(USERS, "(objectClass=ipaIdpUser)", LINK);
        if let Some(user) = self.replicas.sample(search).await? {
            self.linked_provider(&user).await?;
        }
        Ok(())
    }

    async fn linked_provider(&self, user: &Entry) -> Result<Option<Arc<Provider>>, Unavailable> {
        if user.has("objectClass", "ipaIdpUser") {
            user.require(LINK, Grant::UserAuthentication)?;
        }
        let Some(link) = user.first("ipaIdpConfigLink") else {
            return Ok(None);
        };
        let (wanted, providers) = (Dn::parse(&link), self.providers().await?);
        let provider = providers
            .into_iter()
            .find(|provider| Dn::parse(&provider.dn) == wanted);
        // FreeIPA removes the links to a deleted provider, so a provider that is not found must be
        // hidden from the service.
        provider
            .map(Some)
            .ok_or_else(|| Grant::Providers.missing(link))
    }
}
