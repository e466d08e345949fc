//! The device authorization endpoint (RFC 8628, 3.1), and what a device code stands for.

mod user_code;
mod verification;

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use axum::routing::{MethodRouter, post};
use serde::{Deserialize, Serialize};
use serde_json::json;

pub(super) use verification::Verification;

use super::access::Access;
use super::client_auth::Authenticator;
use super::error::{OAuthError, Result, json};
use super::grant::Grant;
use super::params::Call;
use super::sealed::Sealed;
use crate::cluster::{Cluster, SingleUse};
use crate::config::Live;
use crate::state::client::GrantType;
use crate::state::oauth_device::DeviceRecord;
use crate::state::revocation::Dependencies;
use user_code::UserCode;

pub(super) const ROUTE: &str = "/device_authorization";
const POLL_INTERVAL_SECS: u64 = 5;

pub(super) struct DeviceAuthorization {
    pub(super) cluster: Cluster,
    pub(super) authenticator: Authenticator,
    pub(super) config: Live,
}

/// It is complete in itself, so a node that has not heard of it can still answer a poll.
#[derive(Serialize, Deserialize)]
pub(super) struct DeviceCode {
    #[serde(rename = "t")]
    pub(super) single_use: SingleUse,
    #[serde(rename = "c")]
    pub(super) client: Dependencies,
    #[serde(rename = "u")]
    user_code: UserCode,
}

/// What the user is asked. It is sealed for another purpose than the code, and cannot stand in for it.
#[derive(Serialize, Deserialize)]
struct DeviceRequest {
    #[serde(rename = "ticket")]
    single_use: SingleUse,
    client: Dependencies,
    access: Access,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Decision {
    Allowed(Box<Grant>),
    Denied,
}

impl Sealed for DeviceCode {
    const PURPOSE: &'static str = "device code";
}

impl Sealed for DeviceRequest {
    const PURPOSE: &'static str = "device request";
}

impl Sealed for Decision {
    const PURPOSE: &'static str = "device decision";
}

impl DeviceAuthorization {
    pub(super) fn route(self) -> MethodRouter {
        post(begin).with_state(Arc::new(self))
    }
}

async fn begin(State(endpoint): State<Arc<DeviceAuthorization>>, call: Call) -> Result<Response> {
    let (cluster, config, params) = (&endpoint.cluster, endpoint.config.get(), call.form()?);
    let client = endpoint
        .authenticator
        .authenticate(&call, &params, ROUTE)
        .await?;
    client.may_use(GrantType::DeviceCode)?;
    let access = Access::asked(&client, &params)?;
    endpoint.authenticator.ration(&call, &client)?;

    let expires_in = config.tokens.device_code_ttl;
    let expires_at_ms = cluster.store().now_ms() + expires_in * 1000;
    let single_use = cluster.single_use(expires_at_ms);
    let request = DeviceRequest {
        single_use: single_use.clone(),
        client: client.dependencies(),
        access,
    };
    let record = DeviceRecord {
        request: request.seal(cluster)?,
        decision: None,
    };
    let stored = cluster.commit(move |txn| {
        let mut fresh = std::iter::repeat_with(UserCode::generate).take(8);
        let code = fresh.find(|code| txn.get::<DeviceRecord>(code.key()).is_none())?;
        txn.insert(code.key(), &record, Some(expires_at_ms));
        Some(code)
    });
    let user_code = (stored.await?.0)
        .ok_or_else(|| OAuthError::temporarily_unavailable("no user code is free"))?;

    let (page, shown) = (
        config.server.issuer.url(verification::ROUTE),
        user_code.to_string(),
    );
    let device_code = DeviceCode {
        single_use,
        client: request.client,
        user_code,
    };
    Ok(json(&json!({
        "device_code": device_code.seal(cluster)?,
        "user_code": shown,
        "verification_uri": page,
        "verification_uri_complete": format!("{page}?user_code={shown}"),
        "expires_in": expires_in,
        "interval": POLL_INTERVAL_SECS,
    })))
}

impl DeviceCode {
    /// `None` until the user has decided and this node has heard of it.
    pub(super) async fn decision(&self, cluster: &Cluster) -> Result<Option<Decision>> {
        let record = cluster
            .store()
            .get::<DeviceRecord>(self.user_code.key())
            .await?;
        let Some(sealed) = record.and_then(|record| record.value.decision) else {
            return Ok(None);
        };
        Ok(Some(match Decision::open(cluster, &sealed).await? {
            // Two nodes could give out one user code at once. Only the request that was shown is allowed.
            Some(Decision::Allowed(grant)) if grant.id == self.single_use.id => {
                Decision::Allowed(grant)
            }
            _ => Decision::Denied,
        }))
    }
}
