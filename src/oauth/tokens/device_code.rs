//! The code with which a device polls (RFC 8628, 3.4), and the user's decision that it waits for.

use serde::{Deserialize, Serialize};

use super::grant::Grant;
use super::sealed::Sealed;
use super::user_code::UserCode;
use crate::cluster::{Cluster, SingleUse};
use crate::oauth::wire::error::Result;
use crate::state::oauth_device::DeviceRecord;
use crate::state::revocation::Dependencies;

/// The code holds all that a poll needs, so a node that has not heard of it can still answer.
#[derive(Serialize, Deserialize)]
pub(crate) struct DeviceCode {
    #[serde(rename = "t")]
    pub(crate) single_use: SingleUse,
    #[serde(rename = "c")]
    pub(crate) client: Dependencies,
    #[serde(rename = "u")]
    pub(crate) user_code: UserCode,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum DeviceDecision {
    Allowed(Box<Grant>),
    Denied,
}

impl Sealed for DeviceCode {
    const PURPOSE: &'static str = "device code";
}

impl Sealed for DeviceDecision {
    const PURPOSE: &'static str = "device decision";
}

impl DeviceCode {
    /// `None` until the user has decided and this node has heard of it.
    pub(crate) async fn decision(&self, cluster: &Cluster) -> Result<Option<DeviceDecision>> {
        let record = cluster
            .store()
            .get::<DeviceRecord>(self.user_code.key())
            .await?;
        let Some(sealed) = record.and_then(|record| record.value.decision) else {
            return Ok(None);
        };
        Ok(Some(match DeviceDecision::open(cluster, &sealed).await? {
            // Two nodes could give one user code to two devices at once. Only the device whose
            // request the user saw is allowed.
            Some(DeviceDecision::Allowed(grant)) if grant.id == self.single_use.id => {
                DeviceDecision::Allowed(grant)
            }
            _ => DeviceDecision::Denied,
        }))
    }
}
