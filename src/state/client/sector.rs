//! Which clients see the same pairwise subjects (OIDC Core, 8.1).
//!
//! Applications key their accounts by these subjects, so the sector of a client that exists must
//! not change from one release to the next.

use super::{ClientRecord, GrantType, Metadata, is_loopback, rules};
use crate::store::Stored;

impl Stored<ClientRecord> {
    pub(crate) fn sector(&self) -> String {
        let uri = match &self.sector_identifier_uri {
            // Anyone can register with another client's sector URI and the redirect URIs that it
            // lists, so the URI counts only for a confined client. Clients that registered under
            // the first release keep their sector, because a copy cannot be told from the original.
            Some(uri) => Some(uri).filter(|_| self.registration.is_none() || self.is_confined()),
            None => {
                (self.redirect_uris.first()).filter(|_| !self.self_registered || self.is_confined())
            }
        };
        // A private scheme that begins with `http` also matches here, but only in a URI that an
        // administrator entered.
        let site = uri.filter(|uri| uri.starts_with("http") && !is_loopback(uri));
        (site.and_then(|uri| rules::host_of(uri))).unwrap_or_else(|| format!("client {}", self.key))
    }
}

impl Metadata {
    /// Whether its codes can go only to the web servers that it names. Any application can claim a
    /// loopback address or a private scheme, and a device needs no redirect URI at all.
    pub(crate) fn is_confined(&self) -> bool {
        let is_site = |uri: &String| {
            (uri.starts_with("https://") || uri.starts_with("http://")) && !is_loopback(uri)
        };
        self.redirect_uris.iter().all(is_site) && !self.has_grant(GrantType::DeviceCode)
    }
}
