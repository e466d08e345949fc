//! Single values, checked while the file is parsed so that an error has its line.

use std::fmt;

use serde::de::{self, Deserializer, Error as _};
use serde::{Deserialize, Serialize};
use url::Url;

/// A hundred years: long enough for anyone, and safe to add to a time in milliseconds.
const MAX_SECONDS: u64 = 100 * 365 * 86_400;
const MAX_NODE_ID_BYTES: usize = 253;

/// How much the nodes agree on before they answer. Each mode includes the ones before it.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase", try_from = "String")]
pub(crate) enum Mode {
    #[default]
    Off,
    Eventual,
    Forwarding,
    Strict,
}

impl Mode {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Off => "off",
            Self::Eventual => "eventual",
            Self::Forwarding => "forwarding",
            Self::Strict => "strict",
        }
    }
}

impl TryFrom<String> for Mode {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let modes = [Self::Off, Self::Eventual, Self::Forwarding, Self::Strict];
        choose("mode", &text, &modes.map(|mode| (mode.as_str(), mode)))
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

impl TryFrom<String> for LogFormat {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        choose(
            "log format",
            &text,
            &[("text", Self::Text), ("json", Self::Json)],
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum RegistrationMode {
    Off,
    Token,
    Open,
}

impl TryFrom<String> for RegistrationMode {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let modes = [
            ("off", Self::Off),
            ("token", Self::Token),
            ("open", Self::Open),
        ];
        choose("registration mode", &text, &modes)
    }
}

pub(super) fn log_level<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    one_of(
        input,
        "log level",
        &["error", "warn", "info", "debug", "trace"],
    )
}

pub(super) fn algorithm<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    let names = [
        "ES256",
        "ES384",
        "RS256",
        "PS256",
        "EdDSA",
        "ML-DSA-44",
        "ML-DSA-65",
        "ML-DSA-87",
    ];
    one_of(input, "signing algorithm", &names)
}

fn one_of<'de, D: Deserializer<'de>>(
    input: D,
    what: &str,
    names: &[&str],
) -> Result<String, D::Error> {
    let choices: Vec<_> = names.iter().map(|name| (*name, *name)).collect();
    choose(what, &String::deserialize(input)?, &choices)
        .map(str::to_owned)
        .map_err(D::Error::custom)
}

/// Picks by name, in any case.
fn choose<T: Copy>(what: &str, text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found = choices
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    found.map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        format!("{text:?} is not a {what}; choose from {}", names.join(", "))
    })
}

/// A length of time that may be zero.
pub(super) fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    input.deserialize_u64(Whole {
        min: 0,
        max: MAX_SECONDS,
    })
}

pub(super) fn positive<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    input.deserialize_u64(Whole {
        min: 1,
        max: MAX_SECONDS,
    })
}

pub(super) fn count<'de, D: Deserializer<'de>, T: TryFrom<u64>>(input: D) -> Result<T, D::Error> {
    let count = input.deserialize_u64(Whole {
        min: 0,
        max: u32::MAX.into(),
    })?;
    T::try_from(count).map_err(|_| D::Error::custom("the number is too large"))
}

struct Whole {
    min: u64,
    max: u64,
}

impl de::Visitor<'_> for Whole {
    type Value = u64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "a whole number from {} to {}, without quotes or a unit",
            self.min, self.max
        )
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<u64, E> {
        (u64::try_from(number).ok())
            .filter(|number| (self.min..=self.max).contains(number))
            .ok_or_else(|| E::invalid_value(de::Unexpected::Signed(number), &self))
    }
}

pub(super) fn node_id<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    checked_node_id(&String::deserialize(input)?)
        .map(Some)
        .map_err(D::Error::custom)
}

pub(super) fn node_ids<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    list(input, checked_node_id)
}

/// An id travels in HTTP headers and in the paths of URLs.
pub(super) fn checked_node_id(text: &str) -> Result<String, String> {
    let id = text.trim();
    let printable = id.chars().all(|c| c.is_ascii_graphic() && c != '/');
    if !printable || !(1..=MAX_NODE_ID_BYTES).contains(&id.len()) {
        return Err(format!(
            "the node id {id:?} must be 1 to {MAX_NODE_ID_BYTES} ASCII characters, with no space or slash"
        ));
    }
    Ok(id.to_owned())
}

pub(super) fn peers<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    url_list(input, base_url)
}

pub(super) fn discover<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    base_url(&String::deserialize(input)?)
        .map(Some)
        .map_err(D::Error::custom)
}

fn base_url(text: &str) -> Result<String, String> {
    let url = http_url(text.trim()).map_err(|cause| format!("the peer {cause}"))?;
    Ok(url.as_str().trim_end_matches('/').to_owned())
}

/// Parses a URL. The error is worded to follow "the peer" or "the issuer".
pub(super) fn http_url(text: &str) -> Result<Url, String> {
    if text.contains('@') {
        return Err("must not hold a user name or a password".into());
    }
    let url = (Url::parse(text).ok())
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or_else(|| format!("{text:?} is not a URL such as \"https://idp.example.com\""))?;
    if url.query().is_some() || url.fragment().is_some() {
        return Err(format!("{text:?} must not have a query or a fragment"));
    }
    Ok(url)
}

pub(super) fn ldap_uris<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    let uris = url_list(input, |uri| match uri.trim().split_once("://") {
        Some((scheme, rest)) if ["ldap", "ldaps", "ldapi"].contains(&&*scheme.to_lowercase()) => {
            Ok(format!(
                "{}://{}",
                scheme.to_lowercase(),
                rest.trim_end_matches('/')
            ))
        }
        _ => Err(format!(
            "{uri:?} must start with ldap://, ldaps:// or ldapi://"
        )),
    })?;
    if uris.is_empty() {
        return Err(D::Error::custom("name at least one directory server"));
    }
    Ok(uris)
}

pub(super) fn permissions<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    list(input, |text| {
        let permission = text.trim().to_lowercase();
        match permission.split_once(':') {
            Some((_, "read" | "write") | ("keys", "rotate")) => Ok(permission),
            None if permission == "*" => Ok(permission),
            _ => Err(format!(
                "{text:?} is not a permission: write RESOURCE:read, RESOURCE:write, keys:rotate or *"
            )),
        }
    })
}

fn list<'de, D: Deserializer<'de>>(
    input: D,
    normalise: impl Fn(&str) -> Result<String, String>,
) -> Result<Vec<String>, D::Error> {
    normalised(entries(input)?, normalise).map_err(D::Error::custom)
}

/// A [`list`] in which one string may hold several URLs.
fn url_list<'de, D: Deserializer<'de>>(
    input: D,
    normalise: impl Fn(&str) -> Result<String, String>,
) -> Result<Vec<String>, D::Error> {
    let split = |entry: String| match super::lists::uris(&entry) {
        Ok(urls) if urls.len() > 1 && urls.iter().all(|url| url.contains("://")) => urls,
        _ => vec![entry],
    };
    let urls = entries(input)?.into_iter().flat_map(split).collect();
    normalised(urls, normalise).map_err(D::Error::custom)
}

/// One string or a list of them.
fn entries<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a string or a list of strings")]
    enum Entries {
        One(String),
        Many(Vec<String>),
    }

    Ok(match Entries::deserialize(input)? {
        Entries::One(entry) => vec![entry],
        Entries::Many(entries) => entries,
    })
}

/// Each entry in its normal form, without repeats.
fn normalised(
    entries: Vec<String>,
    normalise: impl Fn(&str) -> Result<String, String>,
) -> Result<Vec<String>, String> {
    let mut list = Vec::new();
    for entry in entries {
        let entry = normalise(&entry)?;
        if !list.contains(&entry) {
            list.push(entry);
        }
    }
    Ok(list)
}
