//! A client's access rules: which users may use the application.

use crate::directory::{Directory, Unavailable, User};
use crate::state::client::Client;

/// Whether the user is in one of the client's `allowed_groups` and passes its HBAC rules. A rule
/// that the client does not set allows everyone.
pub(super) async fn allow(
    directory: &Directory,
    client: &Client,
    user: &User,
) -> Result<bool, Unavailable> {
    let allowed = &client.allowed_groups;
    if !allowed.is_empty() && !user.is_in_any(allowed) {
        return Ok(false);
    }
    let Some(service) = &client.hbac_service else {
        return Ok(true);
    };
    let host = client.hbac_host.as_deref();
    directory.hbac_admits(user, service, host).await
}
