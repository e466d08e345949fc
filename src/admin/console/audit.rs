//! The page of the audit trail.

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use maud::{Markup, html};

use super::frame::{AUDIT, Console, Shown};
use crate::admin::operations::audit::{AuditEntry, AuditOps};
use crate::pages;

pub(super) fn routes(audit: AuditOps) -> Router {
    Router::new().route(AUDIT, get(list)).with_state(audit)
}

async fn list(State(audit): State<AuditOps>, console: Console) -> Shown {
    let list = audit.list(&console.actor, &console.query()).await?;
    let body = html! {
        p.lead { "Who did what, on every node, newest first." }
        (console.listing(AUDIT, &list, "User, action, target or address",
            "Nothing is recorded yet.", table(&list.items)))
    };
    console.show(AUDIT, "Audit trail", html! {}, body)
}

pub(super) fn table(entries: &[AuditEntry]) -> Markup {
    let rows = html! {
        @for entry in entries {
            tr {
                td.muted data-label="When" { (entry.time) }
                td data-label="Who" { (entry.actor) }
                td data-label="Action" { code { (entry.action) } }
                td data-label="What" {
                    (entry.target)
                    @if !entry.detail.is_empty() { div.hint.detail { (entry.detail) } }
                }
                td.muted data-label="From" { (entry.address.as_deref().unwrap_or_default()) }
                td.muted data-label="On node" { (entry.node_id) }
            }
        }
    };
    pages::table(
        "Audit trail",
        &["When", "Who", "Action", "What", "From", "On node"],
        rows,
    )
}
