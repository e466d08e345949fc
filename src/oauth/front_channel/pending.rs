//! An authorization request on its way through sign-in and consent. It travels sealed in the URL or
//! the form, so nothing is stored.

use serde::{Deserialize, Serialize};

use super::request::AuthorizationRequest;
use crate::cluster::Cluster;
use crate::oauth::tokens::sealed::Sealed;
use crate::oauth::wire::error::Result;
use crate::oauth::wire::routes;

/// A request that waits for the user.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PendingAuthorization {
    #[serde(rename = "r")]
    pub(crate) request: AuthorizationRequest,
    #[serde(rename = "t")]
    pub(crate) began_at_ms: u64,
    #[serde(rename = "l")]
    pub(crate) was_sent_to_sign_in: bool,
    /// The session to which the consent page was shown.
    #[serde(rename = "s")]
    pub(crate) asked_session: Option<String>,
}

impl Sealed for PendingAuthorization {
    const PURPOSE: &'static str = "pending authorization";
}

impl PendingAuthorization {
    pub(crate) fn new(request: AuthorizationRequest, cluster: &Cluster) -> Self {
        Self {
            request,
            began_at_ms: cluster.store().now_ms(),
            was_sent_to_sign_in: false,
            asked_session: None,
        }
    }

    /// The route to which the browser returns to continue this request.
    pub(crate) fn route(&self, cluster: &Cluster) -> Result<String> {
        Ok(format!(
            "{}?resume={}",
            routes::AUTHORIZE,
            self.seal(cluster)?
        ))
    }
}
