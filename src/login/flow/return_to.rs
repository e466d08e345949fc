//! The route to which a browser returns after signing in.

const DEFAULT_RETURN: &str = "/ui/account";

/// Appends `return_to` to `route` as a query parameter.
pub(crate) fn with_return(route: &str, return_to: &str) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    format!(
        "{route}?{}",
        query.append_pair("return_to", return_to).finish()
    )
}

/// Returns `route` if it is a path below the issuer, and otherwise the account page. This prevents
/// open redirects.
pub(crate) fn local_route(route: &str) -> &str {
    let path = route.split(['?', '#']).next().unwrap_or_default();
    let is_local = path.starts_with('/')
        && !(["//", "\\", "/.", "/%2e", "/%2E"].iter()).any(|part| path.contains(part))
        && route.bytes().all(|byte| byte.is_ascii_graphic());
    if is_local { route } else { DEFAULT_RETURN }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_way_back_never_leaves_the_issuer() {
        for route in [
            "/ui/admin",
            "/authorize?redirect_uri=https://app.example/%2e",
        ] {
            assert_eq!(local_route(route), route);
        }
        for route in [
            "",
            "https://example.net/",
            "//example.net",
            "/\\example.net",
            "/\t/example.net",
            ".example.net",
            "/../other",
            "/%2e%2e/other",
            "/a\r\nSet-Cookie: b=c",
        ] {
            assert_eq!(local_route(route), DEFAULT_RETURN, "{route:?}");
        }
    }
}
