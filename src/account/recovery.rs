//! Recovery codes: each stands in once for a passkey or an authenticator app that is lost.

use axum::extract::State;
use axum::response::Response;
use maud::{Markup, html};

use super::frame::Owner;
use super::{Account, RECOVERY_CODES, SECURITY};
use crate::directory::Source;
use crate::login::{ApiError, code};
use crate::pages::{Confirm, Icon, Page, Site, Tone, badge, copy_field, panel};
use crate::state::factor::{self, Factors};
use crate::store::Txn;

const FEW: usize = 3;

pub(super) fn section(site: &Site, factors: &Factors) -> Markup {
    let left = factors.recovery_codes_left;
    let body = html! {
        p.muted { "Each gets you past the second step once, if you lose your device." }
        ul.items { li {
            (Icon::List)
            div { strong { (left) " unused" } @if left <= FEW { " " (badge(Tone::Warning, "Running low")) } }
            (Confirm {
                id: "recovery",
                verb: "Replace",
                question: "Replace your recovery codes?",
                consequence: "You get a new set, and the codes that you have now stop working.",
                action: &site.path(RECOVERY_CODES),
                fields: &[],
            })
        } }
    };
    panel("Recovery codes", body)
}

pub(super) async fn replace(
    State(account): State<Account>,
    owner: Owner,
) -> Result<Page, Response> {
    if owner.user().source != Source::Local || !owner.factors.any() {
        return Err(ApiError::conflict("Your account has no second step to recover.").into());
    }
    account.confirm(&owner, SECURITY).await?;
    let (codes, store) = generate(&owner);
    account
        .change(&owner, "recovery_codes.replace")
        .commit(store)
        .await?;
    Ok(page(&account.site, &codes, SECURITY))
}

/// New codes, and the write that makes them the owner's.
pub(super) fn generate(owner: &Owner) -> (Vec<String>, impl FnOnce(&mut Txn<'_>) + use<>) {
    let sub = owner.user().sub.clone();
    let (codes, hashes) = code::recovery_codes(&sub);
    (codes, move |txn| {
        factor::set_recovery_codes(txn, &sub, &hashes)
    })
}

pub(super) fn page(site: &Site, codes: &[String], onward: &str) -> Page {
    let body = html! {
        p.lead {
            "If you lose your device, each of these gets you in once. "
            "Keep them somewhere safe: they are not shown again."
        }
        (copy_field("Recovery codes", &codes.join("\n")))
        a.button.primary href=(site.path(onward)) { "I have saved them" }
    };
    site.card("Save your recovery codes", body)
}
