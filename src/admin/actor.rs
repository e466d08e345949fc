//! Who is acting, what they may do, and their name in the audit trail.

use std::net::IpAddr;
use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::config::Config;
use crate::login::{ApiError, Permissions};
use crate::state::audit::{self, Event};
use crate::state::text;
use crate::store::Txn;

pub(super) const CLIENTS_READ: &str = "clients:read";
pub(super) const CLIENTS_WRITE: &str = "clients:write";
pub(super) const USERS_READ: &str = "users:read";
pub(super) const USERS_WRITE: &str = "users:write";
pub(super) const SESSIONS_READ: &str = "sessions:read";
pub(super) const SESSIONS_WRITE: &str = "sessions:write";
pub(super) const KEYS_READ: &str = "keys:read";
pub(super) const KEYS_WRITE: &str = "keys:write";
pub(super) const KEYS_ROTATE: &str = "keys:rotate";
pub(super) const NODES_READ: &str = "nodes:read";
pub(super) const NODES_WRITE: &str = "nodes:write";
pub(super) const AUDIT_READ: &str = "audit:read";

const BUILT_IN_ROLE: &str = "admin";

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ActorKind)]
pub(super) enum Kind {
    User,
    Client,
}

/// A user or client whose credential was checked during this request.
#[derive(Clone)]
pub(super) struct Actor {
    pub(super) kind: Kind,
    pub(super) name: String,
    pub(super) permissions: Permissions,
    pub(super) address: IpAddr,
    pub(super) request_id: String,
    pub(super) node_id: String,
    /// The configuration that `permissions` came from. The same request uses it to work out other
    /// users' permissions, so a reload cannot come in between.
    pub(super) config: Arc<Config>,
}

impl Actor {
    pub(super) fn may(&self, permission: &str) -> bool {
        self.permissions.allows(permission)
    }

    pub(super) fn require(&self, permission: &str) -> Result<(), ApiError> {
        if self.may(permission) {
            return Ok(());
        }
        Err(ApiError::forbidden(format!(
            "This needs the permission {permission}, which {} does not hold.",
            self.name
        )))
    }

    pub(super) fn is_user(&self, username: &str) -> bool {
        self.kind == Kind::User && self.name == username
    }

    pub(super) fn holds_everything(&self) -> bool {
        self.may("*")
    }

    /// Whether the actor has every permission that a member of `groups` has.
    ///
    /// `Admins` counts as `admins` here. It holds no role, but a client that allows the one can
    /// admit the other.
    pub(super) fn covers_groups(&self, groups: &[String]) -> bool {
        let folded: Vec<_> = groups.iter().map(|group| text::folded(group)).collect();
        let with_roles: Vec<_> = Permissions::groups_with_roles(&self.config.rbac)
            .filter(|group| folded.contains(&text::folded(group)))
            .map(str::to_owned)
            .collect();
        self.permissions
            .covers(&Permissions::of_groups(&self.config.rbac, &with_roles))
    }

    /// Whether the actor has every permission of `roles`. A role that this node does not know is
    /// treated as unlimited, because another node may define it.
    pub(super) fn covers_roles(&self, roles: &[String]) -> bool {
        let all_known = roles
            .iter()
            .all(|role| self.known_roles().any(|known| known == role));
        self.holds_everything()
            || (all_known
                && self
                    .permissions
                    .covers(&Permissions::of_roles(&self.config.rbac, roles)))
    }

    pub(super) fn known_roles(&self) -> impl Iterator<Item = &str> {
        let configured = self.config.rbac.role.iter().map(|role| role.name.as_str());
        std::iter::once(BUILT_IN_ROLE).chain(configured.filter(|name| *name != BUILT_IN_ROLE))
    }

    /// Writes the audit entry in the same commit as the change.
    pub(super) fn record(&self, txn: &mut Txn<'_>, action: &str, target: &str, detail: &str) {
        // No user name has a colon, so a client cannot pass for a user.
        let actor = match self.kind {
            Kind::User => self.name.clone(),
            Kind::Client => format!("client:{}", self.name),
        };
        let event = Event {
            node_id: &self.node_id,
            actor: &actor,
            action,
            target,
            address: Some(self.address),
            detail,
        };
        audit::record(txn, event);
        // This runs on the writer's thread, outside the request's span.
        let (request_id, address) = (self.request_id.as_str(), self.address);
        tracing::info!(request_id, ?actor, action, object = ?target, %address, "admin change");
    }

    /// [`Self::record`] as a closure, for an operation that makes its own commit.
    pub(super) fn recorder(
        &self,
        action: &'static str,
        target: &str,
        detail: &str,
    ) -> impl FnOnce(&mut Txn<'_>) + Send + 'static {
        let (actor, target, detail) = (self.clone(), target.to_owned(), detail.to_owned());
        move |txn| actor.record(txn, action, &target, &detail)
    }
}

pub(super) fn holds_more(name: &str) -> ApiError {
    ApiError::forbidden(format!(
        "{name} holds permissions that you do not, so you cannot change it."
    ))
}

pub(super) fn grants_more(field: &str) -> ApiError {
    ApiError::forbidden(format!(
        "These `{field}` would grant permissions that you do not hold."
    ))
}
