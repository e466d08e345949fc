//! The routes that a script on any origin may call. They read no cookie, so it can do nothing there
//! that `curl` cannot.

use std::time::Duration;

use axum::handler::Handler;
use axum::http::{HeaderMap, HeaderValue, Method, header};
use axum::routing::MethodRouter;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

use super::routes;

/// No cache keeps their answers.
const ROUTES: [&str; 6] = [
    routes::TOKEN,
    routes::USERINFO,
    routes::REVOKE,
    routes::PAR,
    routes::DEVICE_AUTHORIZATION,
    routes::REGISTER,
];

/// For what caches keep, whose every answer must allow scripts, whoever asked.
pub(crate) fn for_any_origin(route: MethodRouter) -> MethodRouter {
    // The layer answers preflights, once the route lets them in.
    route.options(async || ()).layer(layer())
}

/// For one of [`ROUTES`], whose other answers get [`share_with_scripts`].
pub(crate) fn with_preflight(route: MethodRouter) -> MethodRouter {
    route.options((async || ()).layer(layer()))
}

/// Lets a script read an answer on `route`. The listener calls this for a request with an `Origin`,
/// so that the far more common ones without pay for no layer.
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
