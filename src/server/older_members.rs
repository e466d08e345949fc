//! Keeps a member of the first release supplied with users, if one appears after the upgrade.

use std::time::Duration;

use crate::state::{format_1, member};
use crate::store::{Store, StoreError};

const CHECK_EVERY: Duration = Duration::from_secs(10);

pub(super) async fn watch(store: Store) {
    let mut is_supplied = false;
    loop {
        match supply(&store, is_supplied).await {
            Ok(supplied) => is_supplied = supplied,
            Err(cause) => tracing::warn!(%cause, "could not give an older member the newer users"),
        }
        tokio::time::sleep(CHECK_EVERY).await;
    }
}

/// One pass is enough while such a member remains, because each later write keeps it up to date.
async fn supply(store: &Store, is_supplied: bool) -> Result<bool, StoreError> {
    let has_older = !(store.view(|view| member::of_format_1(view)).await?).is_empty();
    if has_older && !is_supplied {
        format_1::show_all_users(store).await?;
    }
    Ok(has_older)
}
