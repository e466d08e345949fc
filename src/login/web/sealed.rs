//! Sealed, expiring values that the browser sends back, so that any node can handle the next step.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::ApiError;
use crate::cluster::Cluster;

/// How long someone may take over one step, such as finding their phone.
pub(crate) const STEP_MS: u64 = 15 * 60 * 1000;

pub(crate) fn seal<T: Serialize>(
    cluster: &Cluster,
    purpose: &'static str,
    lifetime_ms: u64,
    value: &T,
) -> Result<String, ApiError> {
    let expires_at_ms = cluster.store().now_ms().saturating_add(lifetime_ms);
    Ok(cluster.seal(purpose, &(expires_at_ms, value))?)
}

/// Returns `None` if the value has expired, or was not sealed by this cluster for this purpose.
pub(crate) async fn open<T: DeserializeOwned>(
    cluster: &Cluster,
    purpose: &'static str,
    sealed: &str,
) -> Result<Option<T>, ApiError> {
    let opened = cluster.open::<(u64, T)>(purpose, sealed).await?;
    let unexpired = opened.filter(|(expires_at_ms, _)| cluster.store().now_ms() < *expires_at_ms);
    Ok(unexpired.map(|(_, value)| value))
}
