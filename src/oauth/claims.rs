//! What a client is told about a user (OIDC Core, 5).

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use super::error::{OAuthError, Result};
use super::params::Params;
use crate::directory::User;
use crate::state::client::Client;

/// Each claim, and the scope that gives it.
pub(super) const USER_CLAIMS: [(&str, &str); 9] = [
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

/// The `claims` parameter (OIDC Core, 5.5).
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct ClaimsRequest {
    #[serde(deserialize_with = "null_is_empty")]
    pub(super) id_token: BTreeMap<String, Option<Wish>>,
    #[serde(deserialize_with = "null_is_empty")]
    pub(super) userinfo: BTreeMap<String, Option<Wish>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Wish {
    pub(super) essential: bool,
    value: Value,
    values: Vec<Value>,
}

impl ClaimsRequest {
    pub(super) fn parse(params: &Params<'_>) -> Result<Self> {
        let Some(json) = params.get("claims") else {
            return Ok(Self::default());
        };
        let parsed = json
            .trim_start()
            .starts_with('{')
            .then(|| serde_json::from_str(json));
        (parsed.and_then(|parsed| parsed.ok()))
            .ok_or_else(|| OAuthError::invalid_request("claims is not a valid claims request"))
    }

    pub(super) fn of_id_token(&self, name: &str) -> Option<&Wish> {
        self.id_token.get(name)?.as_ref()
    }
}

impl Wish {
    /// In order of preference.
    pub(super) fn values(&self) -> impl Iterator<Item = &str> {
        (std::iter::once(&self.value).chain(&self.values)).filter_map(Value::as_str)
    }
}

fn null_is_empty<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de> + Default,
{
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

pub(super) fn scope_of(claim: &str) -> Option<&'static str> {
    let entry = USER_CLAIMS.iter().find(|(name, _)| *name == claim);
    entry.map(|(_, scope)| *scope)
}

/// The claims that `scope` gives or that are `named`, as far as the user has them.
pub(super) fn about(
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
        // Users set their own number.
        "phone_number_verified" => user.phone.as_ref().map(|_| false)?.into(),
        "groups" => groups(user, client).into(),
        _ => return None,
    })
}

/// All of the user's groups that the client's filter lets through, however many they are.
pub(super) fn groups<'a>(user: &'a User, client: &Client) -> Vec<&'a str> {
    if client.groups_filter.is_empty() {
        return user.groups.iter().map(String::as_str).collect();
    }
    user.groups_matching(&client.groups_filter)
}
