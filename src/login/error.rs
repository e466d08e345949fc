//! A refusal with a code for programs and a sentence for people, as JSON or as a page.

use std::fmt::Display;

use axum::extract::{FromRequest, Request, State};
use axum::http::{HeaderName, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::cluster::ClusterError;
use crate::directory::Unavailable;
use crate::pages::{Page, Site};
use crate::store::StoreError;

#[derive(Clone, Debug)]
pub(crate) struct ApiError {
    pub(crate) status: StatusCode,
    pub(crate) error: &'static str,
    pub(crate) description: String,
    pub(crate) retry_after_secs: Option<u64>,
}

impl ApiError {
    pub(crate) fn new(status: StatusCode, error: &'static str, text: impl Into<String>) -> Self {
        Self {
            status,
            error,
            description: text.into(),
            retry_after_secs: None,
        }
    }

    pub(crate) fn bad_request(text: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", text)
    }

    pub(crate) fn unauthorized(text: impl Into<String>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "unauthorized", text)
    }

    pub(crate) fn forbidden(text: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", text)
    }

    pub(crate) fn not_found(text: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", text)
    }

    pub(crate) fn conflict(text: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, "conflict", text)
    }

    pub(crate) fn unavailable(text: impl Into<String>) -> Self {
        Self {
            retry_after_secs: Some(2),
            ..Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "temporarily_unavailable",
                text,
            )
        }
    }

    /// A fault of ours. The cause goes to the log, and not to the caller.
    pub(crate) fn internal(cause: impl Display) -> Self {
        tracing::error!(%cause, "a request failed");
        let text = "Something went wrong on the server. Its log has the details.";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "server_error", text)
    }

    pub(super) fn retry_after(&self) -> Option<[(HeaderName, u64); 1]> {
        Some([(header::RETRY_AFTER, self.retry_after_secs?)])
    }

    pub(crate) fn page(&self, site: &Site) -> Page {
        let title = match self.status {
            StatusCode::UNAUTHORIZED => "You are not signed in",
            StatusCode::FORBIDDEN => "That is not allowed",
            StatusCode::NOT_FOUND => "There is nothing here",
            StatusCode::TOO_MANY_REQUESTS => "Too many attempts",
            StatusCode::SERVICE_UNAVAILABLE => "Try again in a moment",
            _ => "That did not work",
        };
        site.error(self.status, title, &self.description)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let body = json!({ "error": self.error, "error_description": self.description });
        let no_store = [(header::CACHE_CONTROL, "no-store")];
        let (status, retry_after) = (self.status, self.retry_after());
        (status, no_store, retry_after, Extension(self), Json(body)).into_response()
    }
}

/// Lets `?` work in a handler whose other early answers are pages and redirects.
impl From<ApiError> for Response {
    fn from(error: ApiError) -> Self {
        error.into_response()
    }
}

/// Shows a browser an [`ApiError`] as a page. Our own script, which asks for JSON, gets that.
pub(super) async fn as_page(State(site): State<Site>, request: Request, next: Next) -> Response {
    let accept = request.headers().get(header::ACCEPT);
    let wants_json = accept.is_some_and(|types| types == "application/json");
    let response = next.run(request).await;
    match response.extensions().get::<ApiError>() {
        Some(error) if !wants_json => (error.retry_after(), error.page(&site)).into_response(),
        _ => response,
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        if let StoreError::TooLarge = error {
            return Self::bad_request(format!("Nothing was saved: {error}."));
        }
        tracing::error!(%error, "a request could not use the database");
        Self::unavailable("The database is not available, and nothing was changed. Try again soon.")
    }
}

impl From<ClusterError> for ApiError {
    fn from(error: ClusterError) -> Self {
        match error {
            ClusterError::Store(error) => error.into(),
            ClusterError::Invalid(text) => Self::bad_request(text),
            ClusterError::Conflict(text) => Self::conflict(text),
            ClusterError::NotFound(text) => Self::not_found(text),
            passing => Self::unavailable(format!("Try again soon: {passing}.")),
        }
    }
}

impl From<Unavailable> for ApiError {
    fn from(_: Unavailable) -> Self {
        Self::unavailable(
            "The user directory is not answering. Try again soon, \
             and tell your administrator if it goes on.",
        )
    }
}

/// `Json`, with rejections in the API's own format.
pub(crate) struct ApiJson<T>(pub(crate) T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for ApiJson<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        match Json::from_request(request, state).await {
            Ok(Json(value)) => Ok(Self(value)),
            Err(rejection) => {
                let status = match rejection.status() {
                    StatusCode::UNPROCESSABLE_ENTITY => StatusCode::BAD_REQUEST,
                    status => status,
                };
                Err(ApiError::new(
                    status,
                    "invalid_request",
                    rejection.body_text(),
                ))
            }
        }
    }
}
