//! The `claims` parameter, by which a client asks for single claims (OIDC Core, 5.5).

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::error::{OAuthError, Result};
use super::params::Params;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct ClaimsRequest {
    #[serde(deserialize_with = "null_is_empty")]
    pub(crate) id_token: BTreeMap<String, Option<RequestedClaim>>,
    #[serde(deserialize_with = "null_is_empty")]
    pub(crate) userinfo: BTreeMap<String, Option<RequestedClaim>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct RequestedClaim {
    pub(crate) essential: bool,
    value: Value,
    values: Vec<Value>,
}

impl ClaimsRequest {
    pub(crate) fn parse(params: &Params<'_>) -> Result<Self> {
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

    pub(crate) fn of_id_token(&self, name: &str) -> Option<&RequestedClaim> {
        self.id_token.get(name)?.as_ref()
    }
}

impl RequestedClaim {
    /// In order of preference.
    pub(crate) fn values(&self) -> impl Iterator<Item = &str> {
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
