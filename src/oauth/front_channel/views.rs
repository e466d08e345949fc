//! The pages that the protocol shows: consent, device and sign-out.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use maud::{Markup, html};
use url::Url;

use crate::directory::User;
use crate::oauth::tokens::access_rights::AccessRights;
use crate::pages::{Field, Icon, Site, Tone, hidden, notice};
use crate::state::client::{Client, is_loopback};

/// What the consent page asks the user to allow.
pub(crate) struct ConsentPrompt<'a> {
    pub(crate) client: &'a Client,
    pub(crate) user: &'a User,
    pub(crate) access: &'a AccessRights,
    /// The route that the form posts to. `fields` are its hidden fields.
    pub(crate) route: &'a str,
    pub(crate) fields: &'a [(&'a str, &'a str)],
}

pub(crate) fn consent(site: &Site, prompt: &ConsentPrompt<'_>, redirect_uri: &str) -> Response {
    let body = html! {
        (signed_in_as(prompt.user))
        (ask(site, prompt))
        p.foot { "Either way you go on to " (destination(redirect_uri)) "." }
    };
    let title = format!("Allow {}?", prompt.client.name());
    site.card(&title, body)
        .leads_to_application()
        .into_response()
}

pub(crate) fn no_access(site: &Site, client: &Client, user: &User) -> Response {
    let advice = format!(
        "You are signed in as {}, who may not use {}. Ask your administrator for access.",
        user.username,
        client.name(),
    );
    site.error(StatusCode::FORBIDDEN, "You do not have access", &advice)
        .into_response()
}

pub(crate) fn device_code(
    site: &Site,
    route: &str,
    typed: &str,
    problem: Option<(StatusCode, &str)>,
) -> Response {
    let body = html! {
        p.lead { "Enter the code that the device shows you." }
        @if let Some((_, message)) = problem { (notice(Tone::Bad, message)) }
        form method="get" action=(site.path(route)) {
            (Field::text("user_code", "Code").value(typed).required().autofocus(true))
            button.primary { "Continue" }
        }
    };
    let status = problem.map_or(StatusCode::OK, |(status, _)| status);
    site.card("Connect a device", body)
        .status(status)
        .into_response()
}

/// This page is never skipped, because an attacker can send the user a link with a code in it (RFC
/// 8628, 5.4).
pub(crate) fn device_consent(site: &Site, prompt: &ConsentPrompt<'_>, user_code: &str) -> Response {
    let body = html! {
        (signed_in_as(prompt.user))
        p.user-code { (user_code) }
        p { "Allow this only if you started it yourself, and your device shows this code." }
        (ask(site, prompt))
    };
    site.card(&format!("Connect {}?", prompt.client.name()), body)
        .into_response()
}

pub(crate) fn device_decided(site: &Site, allowed: bool) -> Response {
    let (title, advice) = if allowed {
        (
            "The device is connected",
            "You can close this page and go back to it.",
        )
    } else {
        (
            "The device was refused",
            "It has no access to your account. You can close this page.",
        )
    };
    site.card(title, html! { p.lead { (advice) } })
        .into_response()
}

pub(crate) fn sign_out(
    site: &Site,
    user: &User,
    route: &str,
    request: &str,
    problem: Option<&str>,
) -> Response {
    let body = html! {
        (signed_in_as(user))
        @if let Some(problem) = problem {
            (notice(Tone::Warning, html! { "You cannot be sent back to the application: " (problem) "." }))
        }
        p { "Applications that you opened in this browser lose their access, unless they were allowed to keep it." }
        form method="post" action=(site.path(route)) {
            (hidden("request", request))
            div.actions {
                button.primary { "Sign out" }
                a.button href=(site.path("/ui/account")) { "Stay signed in" }
            }
        }
    };
    let status = problem.map_or(StatusCode::OK, |_| StatusCode::BAD_REQUEST);
    site.card("Sign out?", body)
        .status(status)
        .leads_to_application()
        .into_response()
}

fn signed_in_as(user: &User) -> Markup {
    html! { p.lead { "You are signed in as " strong { (user.username) } "." } }
}

fn ask(site: &Site, prompt: &ConsentPrompt<'_>) -> Markup {
    let ConsentPrompt { client, access, .. } = *prompt;
    let asked = access.to_consent();
    let links = [
        ("Website", &client.client_uri),
        ("Terms", &client.tos_uri),
        ("Privacy policy", &client.policy_uri),
    ];
    html! {
        @if client.self_registered {
            (notice(Tone::Warning, "This application registered itself and chose its own name. Your administrator has not checked it."))
        }
        p { "It will be able to:" }
        ul.items {
            li { (Icon::Shield) div { "Recognise your account" } }
            @for item in asked.iter().filter(|item| *item != "openid") {
                li { (permission(item, access)) }
            }
        }
        form method="post" action=(site.path(prompt.route)) {
            @for (name, value) in prompt.fields { (hidden(name, value)) }
            div.actions {
                button.primary name="decision" value="allow" { "Allow" }
                button name="decision" value="deny" { "Deny" }
            }
        }
        @if links.iter().any(|(_, url)| url.is_some()) {
            p.foot {
                @for (label, url) in links {
                    @if let Some(url) = url { a href=(url) rel="noreferrer" target="_blank" { (label) } " " }
                }
            }
        }
    }
}

fn permission(item: &str, access: &AccessRights) -> Markup {
    let (icon, words) = match item {
        "profile" => (Icon::User, "See your name and user name"),
        "email" => (Icon::User, "See your email address"),
        "phone" => (Icon::User, "See your phone number"),
        "groups" => (Icon::List, "See which groups you are in"),
        "offline_access" => (Icon::Key, "Keep its access after you sign out"),
        _ if access.resources.iter().any(|resource| resource == item) => {
            return html! { (Icon::Applications) div { "Act for you at " code { (item) } } };
        }
        _ => return html! { (Icon::Key) div { "Use the permission " code { (item) } } },
    };
    html! { (icon) div { (words) } }
}

/// The host that the user will be sent to. Unlike its name, a client cannot fake this.
pub(crate) fn destination(redirect_uri: &str) -> Markup {
    let url = Url::parse(redirect_uri).ok().filter(|url| url.is_special());
    match url.as_ref().and_then(Url::host_str) {
        Some(host) if !is_loopback(redirect_uri) => {
            html! { strong { (host) } }
        }
        _ => html! { "an application on this device" },
    }
}
