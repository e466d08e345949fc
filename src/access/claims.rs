//! The claims that tell a client about a user (OIDC Core, 5).

use serde_json::{Map, Value};

use crate::directory::User;
use crate::state::client::Client;

/// Each claim, and the scope that gives it.
pub(crate) const USER_CLAIMS: [(&str, &str); 9] = [
    ("name", "profile"),
    ("given_name", "profile"),
    ("family_name", "profile"),
    ("preferred_username", "profile"),
    ("email", "email"),
    ("email_verified", "email"),
    ("phone_number", "phone"),
    ("phone_number_verified", "phone"),
    ("groups", "groups"),
];

pub(crate) fn scope_of(claim: &str) -> Option<&'static str> {
    let entry = USER_CLAIMS.iter().find(|(name, _)| *name == claim);
    entry.map(|(_, scope)| *scope)
}

/// The user's values for the claims that `scope` covers or that are `named` one by one. A claim is
/// left out if the client may not have its scope.
pub(crate) fn about(
    user: &User,
    client: &Client,
    scope: &str,
    named: &[String],
) -> Map<String, Value> {
    let wanted = USER_CLAIMS.iter().filter(|(name, needs)| {
        let asked = scope.split(' ').any(|s| s == *needs) || named.iter().any(|n| n == name);
        asked && client.has_scope(needs)
    });
    let values =
        wanted.filter_map(|(name, _)| Some(((*name).to_owned(), value(user, client, name)?)));
    values.collect()
}

fn value(user: &User, client: &Client, name: &str) -> Option<Value> {
    Some(match name {
        "name" => user.name.as_deref()?.into(),
        "given_name" => user.given_name.as_deref()?.into(),
        "family_name" => user.family_name.as_deref()?.into(),
        "preferred_username" => user.username.as_str().into(),
        "email" => user.email.as_deref()?.into(),
        "email_verified" => user.email.as_ref().map(|_| user.email_verified)?.into(),
        "phone_number" => user.phone.as_deref()?.into(),
        // Users enter their own number, and Kith does not verify it.
        "phone_number_verified" => user.phone.as_ref().map(|_| false)?.into(),
        "groups" => groups(user, client).into(),
        _ => return None,
    })
}

/// The user's groups that match the client's `groups_filter`. The list is never cut short.
pub(crate) fn groups<'a>(user: &'a User, client: &Client) -> Vec<&'a str> {
    if client.groups_filter.is_empty() {
        return user.groups.iter().map(String::as_str).collect();
    }
    user.groups_matching(&client.groups_filter)
}
