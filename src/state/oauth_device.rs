//! A device's request for access (RFC 8628), kept under its user code so that any node finds it.

use serde::{Deserialize, Serialize};

use crate::store::{Entity, Map};

/// Both fields are encrypted, and only the device flow in `oauth` opens them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DeviceRecord {
    pub(crate) request: String,
    #[serde(default)]
    pub(crate) decision: Option<String>,
}

impl Entity for DeviceRecord {
    const MAP: Map = Map("device_requests");
}
