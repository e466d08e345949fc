//! The session cookie's name and attributes.
//!
//! Browsers and `curl` share cookies between all ports of a host. Two nodes on one host that do not
//! share a wrapping key yet would overwrite each other's cookie, so the name ends with the key's
//! id.

use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use cookie::time::Duration;
use cookie::{Cookie, CookieBuilder, SameSite};
use uuid::Uuid;

use crate::config::Issuer;

/// How many of a request's session cookies are tried. One with an unknown key makes the node ask
/// its peers.
const MAX_TRIED: usize = 4;

type Header = (HeaderName, HeaderValue);

pub(super) fn name(issuer: &Issuer, key_id: Uuid) -> String {
    format!("{}{:08x}", prefix(issuer), key_id.as_fields().0)
}

/// The prefixes keep other hosts of the domain, and plain HTTP, from planting a cookie.
fn prefix(issuer: &Issuer) -> &'static str {
    match (issuer.is_https(), issuer.path()) {
        (true, "") => "__Host-kith_session_",
        (true, _) => "__Secure-kith_session_",
        (false, _) => "kith_session_",
    }
}

/// The session cookies of a request, the one named `preferred` first.
pub(super) fn sent(issuer: &Issuer, headers: &HeaderMap, preferred: &str) -> Vec<Cookie<'static>> {
    let mut cookies: Vec<_> = all(headers)
        .filter(|cookie| cookie.name().starts_with(prefix(issuer)))
        .map(Cookie::into_owned)
        .collect();
    cookies.sort_by_key(|cookie| cookie.name() != preferred);
    cookies.truncate(MAX_TRIED);
    cookies
}

pub(crate) fn all(headers: &HeaderMap) -> impl Iterator<Item = Cookie<'_>> {
    // Other applications on this host may have set cookies that are not ASCII.
    let lines = headers.get_all(header::COOKIE).iter();
    let lines = lines.map(|line| String::from_utf8_lossy(line.as_bytes()));
    lines.flat_map(Cookie::split_parse).flatten()
}

pub(super) fn set(issuer: &Issuer, name: &str, value: &str, lifetime_ms: u64) -> Option<Header> {
    let lifetime_secs = i64::try_from(lifetime_ms.div_ceil(1000)).unwrap_or(i64::MAX);
    let path = Some(issuer.path()).filter(|path| !path.is_empty());
    let cookie = CookieBuilder::new(name, value)
        .path(path.unwrap_or("/"))
        .http_only(true)
        .secure(issuer.is_https())
        // `Strict` would hide the session from `/authorize` when an application links to it.
        .same_site(SameSite::Lax)
        .max_age(Duration::seconds(lifetime_secs));
    Some((header::SET_COOKIE, cookie.to_string().try_into().ok()?))
}

pub(super) fn clear(issuer: &Issuer, name: &str) -> Option<Header> {
    set(issuer, name, "", 0)
}
