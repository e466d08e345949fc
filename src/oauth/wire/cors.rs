//! CORS for the routes that a script on any origin may call. These routes read no cookie, so a
//! script can do nothing there that `curl` cannot.

use std::time::Duration;

use axum::handler::Handler;
use axum::http::{HeaderMap, HeaderValue, Method, header};
use axum::routing::MethodRouter;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

use super::routes;

/// The routes whose responses are never cached, and so need CORS headers only when a script calls.
const ROUTES: [&str; 6] = [
    routes::TOKEN,
    routes::USERINFO,
    routes::REVOKE,
    routes::PAR,
    routes::DEVICE_AUTHORIZATION,
    routes::REGISTER,
];

/// For cacheable routes. Every response gets the CORS headers, because a cache may later serve it
/// to a script.
pub(crate) fn for_any_origin(route: MethodRouter) -> MethodRouter {
    // The layer answers preflight requests, but only if the route accepts `OPTIONS`.
    route.options(async || ()).layer(layer())
}

/// Answers the preflight requests of one of [`ROUTES`]. Its other responses get their headers from
/// [`share_with_scripts`].
pub(crate) fn with_preflight(route: MethodRouter) -> MethodRouter {
    route.options((async || ()).layer(layer()))
}

/// Lets a script read a response on `route`. The listener calls this only for requests with an
/// `Origin`. Most have none, and a layer would slow them all down.
pub(crate) fn share_with_scripts(route: &str, answer: &mut HeaderMap) {
    if ROUTES.contains(&route) {
        let exposed = HeaderValue::from_static("www-authenticate,retry-after");
        answer.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
        answer.insert(
            header::ACCESS_CONTROL_ALLOW_ORIGIN,
            HeaderValue::from_static("*"),
        );
    }
}

fn layer() -> CorsLayer {
    CorsLayer::new()
        .allow_origin(Any)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([header::WWW_AUTHENTICATE, header::RETRY_AFTER])
        .max_age(Duration::from_hours(2))
}
