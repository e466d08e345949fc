//! A pushed authorization request (RFC 9126). Its `request_uri` is the checked request, sealed.

use serde::{Deserialize, Serialize};

use super::request::AuthorizationRequest;
use crate::cluster::Cluster;
use crate::oauth::tokens::sealed::Sealed;
use crate::oauth::wire::error::{OAuthError, Result};
use crate::oauth::wire::params::Params;
use crate::state::client::Client;

pub(crate) const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";

#[derive(Serialize, Deserialize)]
pub(crate) struct PushedRequest {
    #[serde(rename = "r")]
    pub(crate) request: AuthorizationRequest,
    #[serde(rename = "e")]
    pub(crate) expires_at_ms: u64,
}

impl Sealed for PushedRequest {
    const PURPOSE: &'static str = "pushed request";
}

/// The pushed request that `request_uri` names, if any. The caller must then ignore the other
/// parameters.
pub(crate) async fn pushed_request(
    cluster: &Cluster,
    client: &Client,
    params: &Params<'_>,
) -> Result<Option<AuthorizationRequest>> {
    let Some(sealed) = params
        .get("request_uri")
        .and_then(|uri| uri.strip_prefix(PREFIX))
    else {
        return Ok(None);
    };
    let refusal = match PushedRequest::open(cluster, sealed).await? {
        None => "request_uri is not valid",
        Some(pushed) if !client.owns(&pushed.request.client) => "request_uri is another client's",
        Some(pushed) if cluster.store().now_ms() >= pushed.expires_at_ms => {
            "request_uri has expired"
        }
        Some(pushed) => return Ok(Some(pushed.request)),
    };
    Err(OAuthError::invalid_request_uri(refusal))
}
