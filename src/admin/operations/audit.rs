//! Reading the audit trail.

use serde::Serialize;
use utoipa::ToSchema;

use super::list::{List, Query};
use super::time::Time;
use crate::admin::actor::{AUDIT_READ, Actor};
use crate::login::ApiError;
use crate::state::audit::Entry;
use crate::store::{Store, Stored};

#[derive(Clone)]
pub(in crate::admin) struct AuditOps {
    pub(super) store: Store,
}

#[derive(Serialize, ToSchema)]
pub(in crate::admin) struct AuditEntry {
    pub(in crate::admin) id: String,
    pub(in crate::admin) time: Time,
    /// A user's name, or `client:` and a client's id.
    pub(in crate::admin) actor: String,
    #[schema(example = "client.create")]
    pub(in crate::admin) action: String,
    pub(in crate::admin) target: String,
    pub(in crate::admin) detail: String,
    /// The node that made the change.
    pub(in crate::admin) node_id: String,
    /// Where the request came from.
    pub(in crate::admin) address: Option<String>,
}

impl AuditOps {
    /// Newest first.
    pub(in crate::admin) async fn list(
        &self,
        actor: &Actor,
        query: &Query,
    ) -> Result<List<AuditEntry>, ApiError> {
        actor.require(AUDIT_READ)?;
        let (search, username) = (
            query.search(),
            query.username.as_deref().map(str::to_lowercase),
        );
        let keep = move |entry: &Stored<Entry>| {
            let texts = [
                &entry.actor,
                &entry.action,
                &entry.target,
                &entry.detail,
                &entry.node_id,
            ];
            username
                .as_ref()
                .is_none_or(|name| entry.actor.to_lowercase() == *name)
                && search.finds(texts.into_iter().chain(&entry.address))
        };
        let entries = self
            .store
            .list(query.after(), query.to_fetch()?, keep)
            .await?;
        query.page(
            entries
                .into_iter()
                .map(|entry| (entry.key.clone(), entry.into())),
        )
    }
}

impl From<Stored<Entry>> for AuditEntry {
    fn from(Stored { key, value, .. }: Stored<Entry>) -> Self {
        Self {
            id: key,
            time: Time(value.at_ms),
            actor: value.actor,
            action: value.action,
            target: value.target,
            detail: value.detail,
            node_id: value.node_id,
            address: value.address,
        }
    }
}
