//! The URL that a proxy is asking about.

use axum::http::HeaderMap;
use url::Url;

use crate::oauth::wire::error::{OAuthError, Result};

const ORIGINAL_URL: &str = "x-original-url";
const FORWARDED_URI: &str = "x-forwarded-uri";

/// The URL that the browser asked the proxy for.
pub(super) struct Target {
    pub(super) url: Url,
    /// As it was sent, before the parser resolved anything in it.
    pub(super) raw_path: String,
    /// Whether the host and port come from the proxy's settings. If not, they come from the
    /// browser's `Host` header, whose port Traefik and Caddy ignore when they route.
    pub(super) has_stated_origin: bool,
    /// The host and port as they were sent.
    authority: String,
}

impl Target {
    /// `query` is that of the proxy's own request.
    pub(super) fn of(headers: &HeaderMap, query: &str) -> Result<Self> {
        let mut target = Self::in_headers(headers)?;
        target.has_stated_origin = is_from_nginx(headers);
        for origin in origins_in(query) {
            target.hold_to(&origin)?;
        }
        Ok(target)
    }

    /// A proxy sets one kind of header and passes the other on from the browser, so where both are
    /// present they must agree.
    fn in_headers(headers: &HeaderMap) -> Result<Self> {
        let names = [
            ORIGINAL_URL,
            "x-forwarded-proto",
            "x-forwarded-host",
            FORWARDED_URI,
        ];
        if names
            .iter()
            .any(|name| headers.get_all(*name).iter().count() > 1)
        {
            return Err(OAuthError::invalid_request(
                "a header that names the URL is repeated",
            ));
        }
        // A browser may send bytes outside ASCII in a path, and proxies pass them on.
        let [whole, scheme, host, uri] =
            names.map(|name| Some(String::from_utf8_lossy(headers.get(name)?.as_bytes())));
        let pieced = (scheme.zip(host).zip(uri))
            .filter(|((_, host), uri)| {
                !host.contains(['/', '\\', '?', '#']) && uri.starts_with('/')
            })
            .map(|((scheme, host), uri)| format!("{scheme}://{host}{uri}"));
        if whole.is_some() && pieced.is_none() && headers.contains_key(FORWARDED_URI) {
            return Err(OAuthError::invalid_request(
                "the X-Forwarded headers are incomplete",
            ));
        }
        let targets = [whole.as_deref(), pieced.as_deref()].map(|url| url.map(Self::parse));
        let refusal = match targets {
            [Some(Some(a)), Some(Some(b))] if a.url == b.url && a.raw_path == b.raw_path => {
                return Ok(a);
            }
            [Some(Some(one)), None] | [None, Some(Some(one))] => return Ok(one),
            [None, None] => "send X-Original-URL, or X-Forwarded-Proto, -Host and -Uri",
            _ => "the headers that name the URL are malformed or disagree",
        };
        Err(OAuthError::invalid_request(refusal))
    }

    fn parse(text: &str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://")?;
        let scheme = match &*scheme.to_ascii_lowercase() {
            "http" | "ws" => "http",
            "https" | "wss" => "https",
            _ => return None,
        };
        let url = Url::parse(&format!("{scheme}://{rest}")).ok()?;
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        (names_host_of(authority, &url) && !path.contains('#')).then(|| Self {
            raw_path: path.split('?').next().unwrap_or_default().to_owned(),
            has_stated_origin: false,
            authority: authority.to_owned(),
            url,
        })
    }

    /// Checks the host and port against the `origin` parameter, and takes the scheme from it: a
    /// proxy behind a balancer that ends TLS sees only `http`.
    fn hold_to(&mut self, origin: &str) -> Result<()> {
        // Unless it is told otherwise, Caddy passes on the browser's query as its own.
        let browsers_query = self.url.query().unwrap_or_default();
        let may_be_browsers = origins_in(browsers_query).any(|value| value == origin);
        let stated = Self::parse(origin).filter(|stated| stated.url.path() == "/");
        let Some(Self { url: stated, .. }) = stated else {
            let refusal = "`origin` must be a scheme and a host, such as https://wiki.example.com";
            return (may_be_browsers.then_some(())).ok_or(OAuthError::invalid_request(refusal));
        };
        // Kith cannot tell whether the proxy or the browser set the parameter. Ignoring it is not
        // safe either, because the browser could then choose the scheme.
        if may_be_browsers && stated.scheme() != self.url.scheme() {
            return Err(OAuthError::invalid_request(
                "the page's own query has an `origin` with another scheme than the request's",
            ));
        }
        let sent = Url::parse(&format!("{}://{}", stated.scheme(), self.authority));
        let agrees = sent.is_ok_and(|sent| sent.origin() == stated.origin())
            && self.url.set_scheme(stated.scheme()).is_ok()
            && self.url.set_port(stated.port()).is_ok();
        if !agrees {
            return Err(OAuthError::invalid_request(
                "the request is for another host or port than the proxy's `origin`",
            ));
        }
        self.has_stated_origin |= !may_be_browsers;
        Ok(())
    }
}

/// A browser can add `X-Original-URL` behind Traefik or Caddy, but cannot remove the headers that
/// those proxies set.
pub(super) fn is_from_nginx(headers: &HeaderMap) -> bool {
    headers.contains_key(ORIGINAL_URL) && !headers.contains_key(FORWARDED_URI)
}

fn origins_in(query: &str) -> impl Iterator<Item = String> {
    let pairs = form_urlencoded::parse(query.as_bytes());
    pairs.filter_map(|(name, value)| (name == "origin").then(|| value.into_owned()))
}

/// The URL parser takes `wiki%2eexample.com` for `wiki.example.com`, and `0x7f.1` for `127.0.0.1`.
/// A proxy does not, and would send such a request to another site than Kith has in mind.
fn names_host_of(authority: &str, url: &Url) -> bool {
    let authority = authority.to_ascii_lowercase();
    let port = url.host_str().and_then(|host| authority.strip_prefix(host));
    let is_number = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit());
    port.is_some_and(|port| port.is_empty() || port.strip_prefix(':').is_some_and(is_number))
}
