//! Identity headers that the browser wrote itself.
//!
//! The proxy shows Kith the browser's headers. Kith cannot remove one, but it can refuse the request.

use axum::http::HeaderMap;

use super::target::is_from_nginx;

const IDENTITY_HEADERS: [&str; 5] = [
    "x-user-sub",
    "x-user-name",
    "x-user-email",
    "x-user-groups",
    "x-user-token",
];

/// The name of a header in `request` that could reach the application and pass for one of Kith's,
/// if Kith answered with `identity`.
pub(super) fn find<'a>(request: &'a HeaderMap, identity: &HeaderMap) -> Option<&'a str> {
    // Some versions of Caddy keep the browser's header when Kith's is empty.
    let is_replaced = |name: &str| {
        (identity.get(name)).is_some_and(|value| !value.is_empty() || is_from_nginx(request))
    };
    let mut names = request.keys().map(|name| name.as_str());
    names.find(|name| reads_as_identity(name) && !is_replaced(name))
}

/// CGI, PHP and their like turn punctuation into `_`, so `X_User.Name` is `X-User-Name` to them.
fn reads_as_identity(name: &str) -> bool {
    let words = || name.split(|c: char| !c.is_ascii_alphanumeric());
    (IDENTITY_HEADERS.iter()).any(|header| words().eq(header.split('-')))
}
