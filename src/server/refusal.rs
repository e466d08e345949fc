//! The answers that a request can get without reaching a handler.

use std::net::IpAddr;

use axum::Json;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::limits;
use crate::pages::Site;

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("There is nothing at this address. Every route is under {0}.")]
    NotFound(String),
    #[error("This route does not take that HTTP method.")]
    WrongMethod,
    #[error("Your address, {0}, is not in allowed_ips for this route.")]
    Address(IpAddr),
    #[error("This node is not ready: {0}. Try again in a moment.")]
    NotReady(&'static str),
    #[error("The request's body is over the limit of {} KiB.", .0 >> 10)]
    TooLarge(usize),
    #[error("The request's body did not arrive within {:?}.", limits::RECEIVE_TIME)]
    TooSlow,
    #[error("The request's body is cut short or wrongly chunked.")]
    BrokenBody,
    #[error(
        "The request was not finished within {:?}. Try again.",
        limits::ANSWER_TIME
    )]
    NoAnswer,
    #[error("This node has too little free memory for the request. Try again.")]
    OutOfMemory,
    #[error("The request failed on the server. Its log has the cause.")]
    Panic,
}

impl Refusal {
    /// An HTML page if `site` is given, for a browser, and otherwise JSON.
    pub(super) fn answer(self, site: Option<&Site>) -> Response {
        let (status, code) = match self {
            Self::NotFound(_) => (StatusCode::NOT_FOUND, "not_found"),
            Self::WrongMethod => (StatusCode::METHOD_NOT_ALLOWED, "invalid_request"),
            Self::Address(_) => (StatusCode::FORBIDDEN, "access_denied"),
            Self::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "invalid_request"),
            Self::TooSlow => (StatusCode::REQUEST_TIMEOUT, "invalid_request"),
            Self::BrokenBody => (StatusCode::BAD_REQUEST, "invalid_request"),
            Self::NotReady(_) | Self::NoAnswer | Self::OutOfMemory => {
                (StatusCode::SERVICE_UNAVAILABLE, "temporarily_unavailable")
            }
            Self::Panic => (StatusCode::INTERNAL_SERVER_ERROR, "server_error"),
        };
        let description = self.to_string();
        let mut response = match site {
            Some(site) => {
                let title = status.canonical_reason().unwrap_or_default();
                site.error(status, title, &description).into_response()
            }
            None => (
                status,
                Json(json!({ "error": code, "error_description": description })),
            )
                .into_response(),
        };
        let headers = response.headers_mut();
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        // The response holds nothing private, and without this header an application in a browser
        // could not read the reason.
        headers.insert(
            header::ACCESS_CONTROL_ALLOW_ORIGIN,
            HeaderValue::from_static("*"),
        );
        if status == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response
    }
}

/// Browsers put HTML first when they navigate, and programs never do.
pub(super) fn wants_page(headers: &HeaderMap) -> bool {
    (headers.get(header::ACCEPT)).is_some_and(|accept| accept.as_bytes().starts_with(b"text/html"))
}
