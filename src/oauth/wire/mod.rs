//! HTTP as OAuth uses it: paths, parameters, errors, CORS, and requests to the URLs of clients.

pub(super) mod claims_request;
pub(super) mod cors;
pub(super) mod error;
pub(super) mod outbound;
pub(super) mod params;
pub(super) mod routes;
