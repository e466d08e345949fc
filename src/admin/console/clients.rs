//! The pages that list, register and change clients.

use axum::Router;
use axum::extract::{Path, State};
use axum::routing::{get, post};
use maud::{Markup, html};

use super::client_form::{self, grant_name};
use super::form::{Editor, Values};
use super::frame::{CLIENTS, Console, Done, Shown, badges};
use crate::admin::actor::CLIENTS_WRITE;
use crate::admin::operations::clients::{ClientOps, NewSecret, may_change};
use crate::login::ApiError;
use crate::pages::{self, Confirm, Tone, copy_field, fact};
use crate::state::client::{Client, GrantType, SavedClient};

/// Not below `/clients`, where it would hide a client whose id is `new`.
const NEW: &str = "/ui/admin/new-client";
const DAY_SECS: &str = "86400";

pub(super) fn routes(clients: ClientOps) -> Router {
    Router::new()
        .route(CLIENTS, get(list))
        .route(NEW, get(new).post(create))
        .route("/ui/admin/clients/{id}", get(show))
        .route("/ui/admin/clients/{id}/edit", get(edit).post(save))
        .route("/ui/admin/clients/{id}/secret", post(rotate_secret))
        .route("/ui/admin/clients/{id}/delete", post(delete))
        .with_state(clients)
}

async fn list(State(clients): State<ClientOps>, console: Console) -> Shown {
    let list = clients.list(&console.actor, &console.query())?;
    let rows = html! {
        @for client in &list.items {
            tr {
                td { a href=(console.item(CLIENTS, client.id(), "")) { (client.name()) } }
                td data-label="Client ID" { code { (client.id()) } }
                td data-label="Kind" { (traits(client)) }
                td.muted.detail data-label="Redirects to" {
                    (client.redirect_uris.first().map_or("", String::as_str))
                }
            }
        }
    };
    let table = pages::table(
        "Clients",
        &["Name", "Client ID", "Kind", "Redirects to"],
        rows,
    );
    let body = html! {
        p.lead { "The applications that sign users in or ask for tokens here." }
        (console.listing(CLIENTS, &list, "Name, ID or redirect URI",
            "No application is registered yet.", table))
    };
    console.show(CLIENTS, "Clients", add_button(&console), body)
}

pub(super) fn add_button(console: &Console) -> Markup {
    html! {
        @if console.actor.may(CLIENTS_WRITE) {
            a.button.primary href=(console.path(NEW)) { "Add a client" }
        }
    }
}

fn traits(client: &Client) -> Markup {
    html! {
        div.badges {
            (pages::badge(Tone::Neutral,
                if client.is_public() { "Public" } else { "Confidential" }))
            @if client.is_static() { (pages::badge(Tone::Neutral, "From the file")) }
            @if client.self_registered { (pages::badge(Tone::Warning, "Self-registered")) }
            @if !client.roles.is_empty() { (pages::badge(Tone::Warning, "Admin API")) }
        }
    }
}

async fn new(console: Console) -> Shown {
    console.actor.require(CLIENTS_WRITE)?;
    new_page(&console, &client_form::blank(), None)
}

async fn create(State(clients): State<ClientOps>, console: Console, form: Values) -> Shown {
    console.actor.require(CLIENTS_WRITE)?;
    match async {
        clients
            .create(&console.actor, client_form::new_fields(&form)?)
            .await
    }
    .await
    {
        Ok((written, _)) => credentials_page(&console, &written, "is ready"),
        Err(error) => new_page(&console, &form, Some(&error)),
    }
}

fn new_page(console: &Console, form: &Values, error: Option<&ApiError>) -> Shown {
    let controls = client_form::new_controls(form);
    let editor = Editor {
        section: CLIENTS,
        title: "Add a client",
        verb: "Create the client",
        back: &console.path(CLIENTS),
    };
    editor.show(console, controls, error)
}

/// The one page that ever shows a secret.
fn credentials_page(
    console: &Console,
    SavedClient { client, secret }: &SavedClient,
    state: &str,
) -> Shown {
    let body = html! {
        p.lead { "Give these values to the application." }
        @if secret.is_some() {
            (pages::notice(Tone::Warning,
                html! { strong { "Copy the secret now." }
                    " Only its hash is kept, so it cannot be shown again." }))
        }
        (connection(console, client, secret.as_deref()))
    };
    let actions = html! { a.button href=(console.item(CLIENTS, client.id(), "")) { "Done" } };
    console.show(
        CLIENTS,
        &format!("{} {state}", client.name()),
        actions,
        body,
    )
}

fn connection(console: &Console, client: &Client, secret: Option<&str>) -> Markup {
    let issuer = &console.actor.config.server.issuer;
    let signs_in = client.has_grant(GrantType::AuthorizationCode);
    let on_devices = client.has_grant(GrantType::DeviceCode);
    let endpoints = [
        ("Authorization endpoint", "/authorize", signs_in),
        (
            "Device authorization endpoint",
            "/device_authorization",
            on_devices,
        ),
        ("Token endpoint", "/token", true),
        ("Userinfo endpoint", "/userinfo", signs_in || on_devices),
        ("Signing keys (JWKS)", "/jwks", true),
        ("Sign-out endpoint", "/logout", signs_in),
    ];
    let body = html! {
        (copy_field("Issuer", issuer.as_str()))
        (copy_field("Client ID", client.id()))
        @if let Some(secret) = secret { (copy_field("Client secret", secret)) }
        @if signs_in || on_devices { (copy_field("Scopes", &client.scopes.join(" "))) }
        (copy_field("Discovery URL", &issuer.url("/.well-known/openid-configuration")))
        @if signs_in && client.needs_pkce() {
            p.hint { "The application must use PKCE, with the method S256." }
        }
        details {
            summary { "Endpoints, for an application without discovery" }
            div.stack {
                @for (label, route, wanted) in endpoints {
                    @if wanted { (copy_field(label, &issuer.url(route))) }
                }
            }
        }
    };
    pages::panel("What the application needs", body)
}

async fn show(State(clients): State<ClientOps>, console: Console, Path(id): Path<String>) -> Shown {
    let client = clients.get(&console.actor, &id)?;
    let changeable = may_change(&console.actor, &client).is_ok();
    let actions = html! {
        @if changeable {
            a.button.small href=(console.item(CLIENTS, &id, "/edit")) { "Edit" }
            (Confirm {
                id: "delete",
                verb: "Delete",
                question: &format!("Delete {}?", client.name()),
                consequence: "Nobody can sign in to it any more, and all its tokens stop working.",
                action: &console.item(CLIENTS, &id, "/delete"),
                fields: &[],
            })
        }
    };
    let body = html! {
        (console.outcome())
        @if client.is_static() {
            (pages::notice(Tone::Neutral,
                "This client comes from the configuration file. Change it there, then send the node SIGHUP, as \
                 systemctl reload kith does."))
        }
        (connection(&console, &client, None))
        (pages::panel("Settings", settings(&client)))
        @if changeable && client.uses_secret() {
            (pages::panel("Secret", secret_controls(&console, &id)))
        }
    };
    console.show(CLIENTS, client.name(), actions, body)
}

fn settings(client: &Client) -> Markup {
    let uris = |uris: &[String]| html! { @for uri in uris { div { code { (uri) } } } };
    html! {
        dl.facts {
            (fact("Kind", traits(client)))
            @if !client.redirect_uris.is_empty() {
                (fact("Redirect URIs", uris(&client.redirect_uris)))
            }
            @if !client.post_logout_redirect_uris.is_empty() {
                (fact("After signing out", uris(&client.post_logout_redirect_uris)))
            }
            (fact("Grants", badges(client.grant_types.iter().copied().map(grant_name))))
            (fact("Scopes", badges(&client.scopes)))
            @if client.allowed_groups.is_empty() { (fact("Open to", "Everyone")) } @else {
                (fact("Open to", badges(&client.allowed_groups)))
            }
            (fact("Consent", if client.skip_consent { "Not asked for" } else { "Asked for" }))
            (fact("Second factor",
                if client.require_second_factor { "Demanded" } else { "If the user has one" }))
            @if !client.roles.is_empty() { (fact("Roles", badges(&client.roles))) }
            @let other = client_form::other_settings(client);
            @if !other.is_empty() {
                (fact("Other settings",
                    html! { pre { (format!("{:#}", serde_json::Value::Object(other))) } }))
            }
        }
    }
}

fn secret_controls(console: &Console, id: &str) -> Markup {
    let action = console.item(CLIENTS, id, "/secret");
    html! {
        p.muted {
            "Rotating leaves a day to give the application its new secret. Replace one that has \
             leaked."
        }
        div.actions {
            (Confirm {
                id: "rotate",
                verb: "Rotate",
                question: "Make a new secret?",
                consequence: "The present secret works for 24 hours more.",
                action: &action,
                fields: &[("keep_previous_secs", DAY_SECS)],
            })
            (Confirm {
                id: "replace",
                verb: "Replace at once",
                question: "Replace the secret at once?",
                consequence: "The application cannot get tokens until it has the new secret.",
                action: &action,
                fields: &[],
            })
        }
    }
}

async fn edit(State(clients): State<ClientOps>, console: Console, Path(id): Path<String>) -> Shown {
    let client = clients.get(&console.actor, &id)?;
    may_change(&console.actor, &client)?;
    edit_page(&console, &client, &client_form::filled(&client), None)
}

async fn save(
    State(clients): State<ClientOps>,
    console: Console,
    Path(id): Path<String>,
    form: Values,
) -> Shown {
    let client = clients.get(&console.actor, &id)?;
    may_change(&console.actor, &client)?;
    match async {
        clients
            .update(&console.actor, &id, client_form::changed_fields(&form)?)
            .await
    }
    .await
    {
        Ok((written, _)) if written.secret.is_some() => {
            credentials_page(&console, &written, "now has a secret")
        }
        Ok(_) => console.done(&console.item(CLIENTS, &id, ""), Done::Saved),
        Err(error) => edit_page(&console, &client, &form, Some(&error)),
    }
}

fn edit_page(console: &Console, client: &Client, form: &Values, error: Option<&ApiError>) -> Shown {
    let (title, back) = (
        format!("Edit {}", client.name()),
        console.item(CLIENTS, client.id(), ""),
    );
    let editor = Editor {
        section: CLIENTS,
        title: &title,
        verb: "Save",
        back: &back,
    };
    editor.show(
        console,
        client_form::edit_controls(form, &console.actor),
        error,
    )
}

async fn rotate_secret(
    State(clients): State<ClientOps>,
    console: Console,
    Path(id): Path<String>,
    form: Values,
) -> Shown {
    let keep_previous_secs = (form.text("keep_previous_secs").map_or(Ok(0), str::parse))
        .map_err(|_| ApiError::bad_request("Give `keep_previous_secs` in whole seconds."))?;
    let (written, _) = clients
        .rotate_secret(&console.actor, &id, NewSecret { keep_previous_secs })
        .await?;
    credentials_page(&console, &written, "has a new secret")
}

async fn delete(
    State(clients): State<ClientOps>,
    console: Console,
    Path(id): Path<String>,
) -> Shown {
    clients.delete(&console.actor, &id).await?;
    console.done(&console.path(CLIENTS), Done::Deleted)
}
