//! The issuer URL. It is kept byte for byte, and every route is served under its path.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;
use url::{Host, Url};

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Issuer {
    text: String,
    url: Url,
    origin: String,
}

impl Issuer {
    /// Exactly as configured: what goes into tokens and discovery.
    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }

    pub(crate) fn as_url(&self) -> &Url {
        &self.url
    }

    /// Scheme, host and port as a browser writes them in `Origin`.
    pub(crate) fn origin(&self) -> &str {
        &self.origin
    }

    pub(crate) fn host(&self) -> &str {
        self.url.host_str().unwrap_or_default()
    }

    /// Without a trailing slash, so it is empty for an issuer at the root.
    pub(crate) fn path(&self) -> &str {
        self.url.path().trim_end_matches('/')
    }

    /// The absolute URL of a route such as `/token`.
    pub(crate) fn url(&self, route: &str) -> String {
        format!("{}{route}", self.text.trim_end_matches('/'))
    }

    pub(crate) fn is_https(&self) -> bool {
        self.url.scheme() == "https"
    }
}

impl FromStr for Issuer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let url = super::values::http_url(text).map_err(|cause| format!("the issuer {cause}"))?;
        let refuse = |cause: &str| Err(format!("the issuer {text:?} {cause}"));
        if !text.chars().all(|c| c.is_ascii_graphic()) {
            return refuse("has a space or a character outside ASCII");
        }
        if !has_plain_path(text) {
            return refuse("needs a path of letters, digits and -._~ between single slashes");
        }
        if url.scheme() == "http" && !is_loopback(&url) {
            return refuse("must be https: http is allowed only for a loopback host");
        }
        let origin = url.origin().ascii_serialization();
        Ok(Self {
            text: text.to_owned(),
            url,
            origin,
        })
    }
}

impl TryFrom<String> for Issuer {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Issuer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// A path that clients would normalise or escape could not be compared byte for byte.
fn has_plain_path(text: &str) -> bool {
    let Some((_, rest)) = text.split_once("://").filter(|_| !text.contains('\\')) else {
        return false;
    };
    let rest = rest.strip_suffix('/').unwrap_or(rest);
    rest.split('/').skip(1).all(|segment| {
        !matches!(segment, "" | "." | "..")
            && segment
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-._~".contains(c))
    })
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}
