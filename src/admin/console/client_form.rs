//! The forms for a new client and for a client's settings, and how they map to client metadata.

use maud::{Markup, html};
use serde_json::{Value, json};

use super::form::Values;
use crate::admin::actor::Actor;
use crate::admin::operations::clients::Fields;
use crate::config::describe_json_syntax;
use crate::login::ApiError;
use crate::pages::{self, Field};
use crate::state::client::{GrantType, Metadata};

const KINDS: &[(&str, &str)] = &[
    ("web", "Web application with a server (has a secret)"),
    (
        "public",
        "Browser, mobile or desktop application (no secret)",
    ),
    (
        "device",
        "Device or command line without a browser (no secret)",
    ),
    ("service", "Service that acts for itself (has a secret)"),
];
const REDIRECT_HINT: &str = "Where users return after signing in, one on each line. The \
    application's manual gives the exact value.";
const GROUPS_HINT: &str = "One on each line. Leave it empty to admit everyone.";

pub(super) fn grant_name(grant: GrantType) -> &'static str {
    match grant {
        GrantType::AuthorizationCode => "Authorization code",
        GrantType::RefreshToken => "Refresh token",
        GrantType::ClientCredentials => "Client credentials",
        GrantType::DeviceCode => "Device code",
        GrantType::TokenExchange => "Token exchange",
    }
}

/// The id is chosen now, so that a form which is sent twice makes one client.
pub(super) fn blank() -> Values {
    Values::default().with("generated_id", uuid::Uuid::new_v4().to_string())
}

pub(super) fn new_controls(form: &Values) -> Markup {
    html! {
        (pages::hidden("generated_id", form.get("generated_id")))
        (form.text_field("client_name", "Name")
            .hint("Users see it when they sign in.").required().autofocus(true))
        (Field::select("kind", "Kind", KINDS).value(form.get("kind")))
        (form.lines_field("redirect_uris", "Redirect URIs").hint(REDIRECT_HINT))
        (form.lines_field("allowed_groups", "Allowed groups").hint(GROUPS_HINT))
        (form.text_field("client_id", "Client ID").hint("Leave it empty to have one generated."))
    }
}

pub(super) fn new_fields(form: &Values) -> Result<Fields, ApiError> {
    use GrantType::{AuthorizationCode, ClientCredentials, DeviceCode, RefreshToken};

    let (grants, is_public): (&[GrantType], _) = match form.get("kind") {
        "public" => (&[AuthorizationCode, RefreshToken], true),
        "device" => (&[DeviceCode, RefreshToken], true),
        "service" => (&[ClientCredentials], false),
        "web" | "" => (&[AuthorizationCode, RefreshToken], false),
        _ => {
            return Err(ApiError::bad_request(
                "Choose one of the kinds in the list.",
            ));
        }
    };
    if !form.has("client_name") && !form.has("client_id") {
        return Err(ApiError::bad_request("Give the client a name."));
    }
    let redirect_uris = form.uris("redirect_uris")?;
    if grants.contains(&AuthorizationCode) && redirect_uris.is_empty() {
        return Err(ApiError::bad_request(
            "Give a redirect URI. Without one, nobody can sign in to this kind of application.",
        ));
    }
    Ok(object([
        (
            "client_id",
            json!(form.text("client_id").or(form.text("generated_id"))),
        ),
        ("client_name", json!(form.text("client_name"))),
        ("grant_types", json!(grants)),
        (
            "token_endpoint_auth_method",
            json!(is_public.then_some("none")),
        ),
        ("redirect_uris", json!(redirect_uris)),
        ("allowed_groups", json!(form.groups("allowed_groups")?)),
    ]))
}

pub(super) fn filled(client: &Metadata) -> Values {
    let other = Some(other_settings(client)).filter(|other| !other.is_empty());
    Values::default()
        .with(
            "client_name",
            client.client_name.clone().unwrap_or_default(),
        )
        .with("redirect_uris", client.redirect_uris.join("\n"))
        .with(
            "post_logout_redirect_uris",
            client.post_logout_redirect_uris.join("\n"),
        )
        .with("scopes", client.scopes.join(" "))
        .with("allowed_groups", client.allowed_groups.join("\n"))
        .with_each(
            "grant_types",
            client.grant_types.iter().map(|grant| grant.as_str()),
        )
        .with_each("roles", &client.roles)
        .with_flag("ask_consent", !client.skip_consent)
        .with_flag("require_second_factor", client.require_second_factor)
        .with(
            "other",
            other
                .map(|other| format!("{:#}", Value::Object(other)))
                .unwrap_or_default(),
        )
        .remembered()
}

/// The settings that have no control of their own and are not at their default.
pub(super) fn other_settings(client: &Metadata) -> Fields {
    let (controlled, defaults) = (
        controlled(&Values::default()).unwrap_or_default(),
        Metadata::default().to_json(),
    );
    let mut other = client.to_json();
    other.retain(|name, value| !controlled.contains_key(name) && defaults.get(name) != Some(value));
    other
}

pub(super) fn edit_controls(form: &Values, actor: &Actor) -> Markup {
    let original = form.original();
    let mut roles: Vec<_> = actor.known_roles().chain(original.all("roles")).collect();
    roles.retain(|role| actor.covers_roles(&[(*role).to_owned()]));
    roles.sort_unstable();
    roles.dedup();
    html! {
        (form.original_field())
        (form.text_field("client_name", "Name"))
        (form.lines_field("redirect_uris", "Redirect URIs").hint(REDIRECT_HINT))
        (form.lines_field("post_logout_redirect_uris", "After signing out")
            .hint("Where the application may send users back to, one on each line."))
        (form.text_field("scopes", "Scopes").hint("What it may ask for, separated by spaces."))
        (form.lines_field("allowed_groups", "Allowed groups").hint(GROUPS_HINT))
        fieldset {
            legend { "Signing in" }
            (form.checkbox("ask_consent", "on", "Ask users for consent"))
            (form.checkbox("require_second_factor", "on", "Demand a second factor"))
        }
        fieldset {
            legend { "Grants" }
            @for grant in GrantType::ALL {
                (form.checkbox("grant_types", grant.as_str(), grant_name(grant)))
            }
        }
        @if !roles.is_empty() {
            fieldset {
                legend { "Roles in the admin API" }
                @for role in roles { (form.checkbox("roles", role, role)) }
                p.hint { "Only for automation: whoever has the client's secret holds these." }
            }
        }
        details open[form.has("other")] {
            summary { "Other settings" }
            (form.lines_field("other", "As a JSON object")
                .hint("Any other field of the API, such as {\"audience\": \"my-api\"}."))
        }
    }
}

/// The fields that the user changed in the form. A setting that was removed is reset to its
/// default.
pub(super) fn changed_fields(form: &Values) -> Result<Fields, ApiError> {
    let (before, mut after) = (all_fields(&form.unedited())?, all_fields(form)?);
    for name in before.keys() {
        after.entry(name).or_insert(Value::Null);
    }
    after.retain(|name, value| before.get(name) != Some(value));
    Ok(after)
}

fn all_fields(form: &Values) -> Result<Fields, ApiError> {
    let text = form.text("other").unwrap_or("{}");
    let refuse = |fault: &str| ApiError::bad_request(format!("The other settings are {fault}."));
    let other = match serde_json::from_str(text) {
        Ok(Value::Object(other)) => other,
        Ok(_) => return Err(refuse("not a JSON object, in curly brackets")),
        Err(cause) => return Err(refuse(&describe_json_syntax(&cause, text))),
    };
    let mut fields = controlled(form)?;
    fields.extend(other);
    Ok(fields)
}

fn controlled(form: &Values) -> Result<Fields, ApiError> {
    let ticked = |name| form.all(name).collect::<std::collections::BTreeSet<_>>();
    Ok(object([
        ("client_name", json!(form.text("client_name"))),
        ("redirect_uris", json!(form.uris("redirect_uris")?)),
        (
            "post_logout_redirect_uris",
            json!(form.uris("post_logout_redirect_uris")?),
        ),
        ("scopes", json!(form.words("scopes")?)),
        ("allowed_groups", json!(form.groups("allowed_groups")?)),
        ("grant_types", json!(ticked("grant_types"))),
        ("roles", json!(ticked("roles"))),
        ("skip_consent", json!(!form.has("ask_consent"))),
        (
            "require_second_factor",
            json!(form.has("require_second_factor")),
        ),
    ]))
}

fn object<const N: usize>(fields: [(&str, Value); N]) -> Fields {
    fields
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value))
        .collect()
}
