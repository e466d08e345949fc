//! The page of signing keys.

use axum::Router;
use axum::extract::{Path, State};
use axum::routing::{get, post};
use maud::html;

use super::form::Values;
use super::frame::{Console, Done, KEYS, Shown};
use crate::admin::actor::KEYS_WRITE;
use crate::admin::operations::keys::{KeyOps, Rotation};
use crate::cluster::token_keys::KeyState;
use crate::pages::{self, Confirm, Tone};

pub(super) fn routes(keys: KeyOps) -> Router {
    Router::new()
        .route(KEYS, get(list).post(rotate))
        .route("/ui/admin/keys/{kid}/withdraw", post(withdraw))
        .with_state(keys)
}

async fn list(State(keys): State<KeyOps>, console: Console) -> Shown {
    let list = keys.list(&console.actor, &console.query())?;
    let may_write = console.actor.may(KEYS_WRITE);
    let rows = html! {
        @for (index, key) in list.items.iter().enumerate() {
            tr {
                td data-label="Node" { (key.node_id) }
                td data-label="Algorithm" { (key.alg) }
                td data-label="State" {
                    @match key.state {
                        KeyState::Active => (pages::badge(Tone::Good, "Signing")),
                        KeyState::Pending => {
                            (pages::badge(Tone::Warning, "Next"))
                            " " span.hint { "starts " (key.activates_at) }
                        },
                        KeyState::Retired => {
                            (pages::badge(Tone::Neutral, "Retired"))
                            @if let Some(at) = key.expires_at { " " span.hint { "goes " (at) } }
                        },
                    }
                }
                td.muted data-label="Key ID" { code { (key.kid) } }
                td.muted data-label="Made" { (key.created_at) }
                td.end {
                    @if may_write {
                        (Confirm {
                            id: &format!("key-{index}"),
                            verb: "Withdraw",
                            question: &format!("Withdraw this {} key of {}?", key.alg, key.node_id),
                            consequence: "Every token that it signed stops working. This is for a \
                                key that has leaked.",
                            action: &console.item(KEYS, &key.kid, "/withdraw"),
                            fields: &[],
                        })
                    }
                }
            }
        }
    };
    let actions = html! {
        @if may_write {
            form method="post" action=(console.path(KEYS)) { button.small { "Rotate" } }
            (Confirm {
                id: "now",
                verb: "Rotate at once",
                question: "Sign with new keys at once?",
                consequence: "An application that caches the key set will refuse new tokens until \
                    it fetches it again. A plain rotation publishes the keys first.",
                action: &console.path(KEYS),
                fields: &[("immediate", "on")],
            })
        }
    };
    let table = pages::table(
        "Signing keys",
        &["Node", "Algorithm", "State", "Key ID", "Made", ""],
        rows,
    );
    let body = html! {
        p.lead { "Each node signs tokens with keys of its own, and publishes those of all." }
        (console.listing(KEYS, &list, "Node, algorithm or key ID", "There are no keys yet.", table))
    };
    console.show(KEYS, "Signing keys", actions, body)
}

async fn rotate(State(keys): State<KeyOps>, console: Console, form: Values) -> Shown {
    keys.rotate(
        &console.actor,
        Rotation {
            immediate: form.has("immediate"),
        },
    )
    .await?;
    console.done(&console.path(KEYS), Done::Rotated)
}

async fn withdraw(State(keys): State<KeyOps>, console: Console, Path(kid): Path<String>) -> Shown {
    keys.withdraw(&console.actor, &kid).await?;
    console.done(&console.path(KEYS), Done::Withdrawn)
}
