//! Pushed authorization requests (RFC 9126). The `request_uri` is the checked request, sealed.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, post};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::authorize::{AuthorizationRequest, ReplyTo};
use super::client_auth::Authenticator;
use super::dpop;
use super::error::{OAuthError, Result, json};
use super::params::{Call, Params};
use super::sealed::Sealed;
use super::verify::Verifier;
use crate::cluster::Cluster;
use crate::config::Live;
use crate::state::client::Client;

pub(super) const ROUTE: &str = "/par";
const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
/// How long the user has to sign in and consent, once the browser has arrived.
const INTERACTION_MS: u64 = 60 * 60 * 1000;

pub(super) struct PushedRequests {
    pub(super) cluster: Cluster,
    pub(super) authenticator: Authenticator,
    pub(super) verifier: Verifier,
    pub(super) config: Live,
}

#[derive(Serialize, Deserialize)]
struct Pushed {
    #[serde(rename = "r")]
    request: AuthorizationRequest,
    #[serde(rename = "e")]
    expires_at_ms: u64,
}

impl Sealed for Pushed {
    const PURPOSE: &'static str = "pushed request";
}

impl PushedRequests {
    pub(super) fn route(self) -> MethodRouter {
        post(push).with_state(Arc::new(self))
    }
}

async fn push(State(endpoint): State<Arc<PushedRequests>>, call: Call) -> Result<Response> {
    let (cluster, params) = (&endpoint.cluster, call.form()?);
    let client = endpoint
        .authenticator
        .authenticate(&call, &params, ROUTE)
        .await?;
    if params.get("request_uri").is_some() {
        return Err(OAuthError::invalid_request("request_uri cannot be pushed"));
    }
    let reply_to = ReplyTo::parse(&client, &params)?;
    let mut request =
        AuthorizationRequest::parse(&client, reply_to, &params, &endpoint.verifier).await?;
    if dpop::is_offered(&call) {
        endpoint.authenticator.ration(&call, &client)?;
    }
    // RFC 9449, 10.1.
    if let Some(proven) = dpop::proven_key(cluster, &call, ROUTE, None).await?
        && *request
            .binding
            .dpop_jkt
            .get_or_insert_with(|| proven.clone())
            != proven
    {
        return Err(OAuthError::invalid_dpop_proof(
            "dpop_jkt is not the key of the proof",
        ));
    }
    let expires_in = endpoint.config.get().tokens.auth_code_ttl;
    let expires_at_ms = cluster.store().now_ms() + expires_in * 1000;
    request.pushed = Some(cluster.single_use(expires_at_ms + INTERACTION_MS));
    let sealed = Pushed {
        request,
        expires_at_ms,
    }
    .seal(cluster)?;
    let body = json!({ "request_uri": format!("{PREFIX}{sealed}"), "expires_in": expires_in });
    Ok((StatusCode::CREATED, json(&body)).into_response())
}

/// The request that these parameters refer to, if they do. The others are then ignored.
pub(super) async fn pushed_request(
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
    let refusal = match Pushed::open(cluster, sealed).await? {
        None => "request_uri is not valid",
        Some(pushed) if !client.owns(&pushed.request.client) => "request_uri is another client's",
        Some(pushed) if cluster.store().now_ms() >= pushed.expires_at_ms => {
            "request_uri has expired"
        }
        Some(pushed) => return Ok(Some(pushed.request)),
    };
    Err(OAuthError::invalid_request_uri(refusal))
}
