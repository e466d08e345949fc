//! Whether a URI that a request names is one that the client registered.

use super::Metadata;

const LOOPBACK_ORIGINS: [&str; 3] = ["http://127.0.0.1", "http://[::1]", "http://localhost"];

impl Metadata {
    pub(crate) fn has_redirect_uri(&self, uri: &str) -> bool {
        self.any_matches(&self.redirect_uris, uri)
    }

    pub(crate) fn has_post_logout_uri(&self, uri: &str) -> bool {
        self.any_matches(&self.post_logout_redirect_uris, uri)
    }

    /// URIs are compared byte for byte (RFC 9700, 4.1.3), except that a native application may use
    /// any loopback port (RFC 8252, 7.3). A confidential client that registered a port is a server,
    /// and must use that port.
    fn any_matches(&self, registered: &[String], uri: &str) -> bool {
        let asked = Loopback::parse(uri);
        registered.iter().any(|registered| {
            registered == uri
                || (asked.as_ref().zip(Loopback::parse(registered))).is_some_and(|(asked, own)| {
                    (asked.origin, asked.rest) == (own.origin, own.rest)
                        && (!own.has_port || self.is_public())
                })
        })
    }
}

pub(crate) fn is_loopback(uri: &str) -> bool {
    Loopback::parse(uri).is_some()
}

struct Loopback<'a> {
    origin: &'static str,
    has_port: bool,
    rest: &'a str,
}

impl<'a> Loopback<'a> {
    fn parse(uri: &'a str) -> Option<Self> {
        let (origin, after_host) = (LOOPBACK_ORIGINS.into_iter())
            .find_map(|origin| Some((origin, uri.strip_prefix(origin)?)))?;
        let end = after_host.find(['/', '?']).unwrap_or(after_host.len());
        let (port, rest) = after_host.split_at(end);
        let is_port = |digits: &str| {
            digits.bytes().all(|byte| byte.is_ascii_digit()) && digits.parse::<u16>().is_ok()
        };
        (port.is_empty() || port.strip_prefix(':').is_some_and(is_port)).then_some(Self {
            origin,
            has_port: !port.is_empty(),
            rest,
        })
    }
}
