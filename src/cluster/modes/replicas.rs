//! How many nodes hold a write, as the API reports it.

use std::convert::Infallible;

use axum::response::{IntoResponseParts, ResponseParts};

/// How many nodes are known to hold a write, this one included: the header `X-Kith-Replicas`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Replicas(pub(crate) usize);

impl IntoResponseParts for Replicas {
    type Error = Infallible;

    fn into_response_parts(self, mut parts: ResponseParts) -> Result<ResponseParts, Infallible> {
        parts.headers_mut().insert("x-kith-replicas", self.0.into());
        Ok(parts)
    }
}
