//! What applications are told about the user.

use axum::extract::State;
use maud::html;

use super::frame::Owner;
use super::{Account, PROFILE, directory_profile};
use crate::directory::Source;
use crate::pages::{Page, Tone, badge, fact, panel};

pub(super) async fn show(State(account): State<Account>, owner: Owner) -> Page {
    let user = owner.user();
    let optional = |value: &Option<String>| {
        html! { @if let Some(value) = value { (value) } @else { span.muted { "Not set" } } }
    };
    let groups = html! {
        @if user.groups.is_empty() { span.muted { "None" } }
        div.badges { @for group in &user.groups { (badge(Tone::Neutral, group)) } }
    };
    let details = html! {
        p.muted {
            "Applications see these when you sign in to them. "
            @match user.source {
                Source::Local => "Your administrator can change them.",
                Source::Ipa => "They come from your organisation's directory.",
            }
        }
        dl.facts {
            (fact("Name", optional(&user.name)))
            (fact("User name", &user.username))
            (fact("Email", optional(&user.email)))
            (fact("Groups", groups))
            (fact("Account id", html! { code { (user.sub) } }))
        }
    };
    let body = html! {
        (panel("Your details", details))
        (directory_profile::editor(&account, &owner))
    };
    account.page(&owner, PROFILE, html! {}, body)
}
