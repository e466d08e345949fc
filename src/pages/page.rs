//! A finished page, and the headers that keep it from being framed, cached or injected into.

use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use maud::Markup;

macro_rules! policy {
    ($more:literal) => {
        concat!(
            "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; ",
            "connect-src 'self'; base-uri 'none'; frame-ancestors 'none'",
            $more
        )
    };
}

#[must_use]
pub(crate) struct Page {
    document: Markup,
    status: StatusCode,
    policy: &'static str,
}

impl Page {
    pub(super) fn new(document: Markup) -> Self {
        Self {
            document,
            status: StatusCode::OK,
            policy: policy!("; form-action 'self'"),
        }
    }

    pub(crate) fn status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// For a page whose form ends at another site, at once or after redirects.
    ///
    /// Chrome applies `form-action` to every redirect that follows a submission, the application's
    /// own included. No list of origins can be complete, so these pages go without the directive.
    pub(crate) fn leads_to_application(self) -> Self {
        Self {
            policy: policy!(""),
            ..self
        }
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let headers: [(HeaderName, &str); 5] = [
            (header::CONTENT_SECURITY_POLICY, self.policy),
            (header::X_FRAME_OPTIONS, "DENY"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            // `no-referrer` would make browsers send `Origin: null` with our own forms.
            (header::REFERRER_POLICY, "same-origin"),
            (header::CACHE_CONTROL, "no-store"),
        ];
        (self.status, headers, self.document).into_response()
    }
}
