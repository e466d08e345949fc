//! A search, and the entries that it finds.

use std::collections::HashMap;

use jiff::{Timestamp, civil::DateTime, tz::TimeZone};
use ldap3::{Scope, SearchEntry};

use super::grant::Grant;
use crate::directory::Unavailable;

pub(super) struct Search<'a> {
    /// Without the suffix.
    pub(super) base: &'a str,
    pub(super) scope: Scope,
    /// Whoever builds it escapes every value with `ldap3::ldap_escape`.
    pub(super) filter: &'a str,
    pub(super) attributes: &'a [&'a str],
    /// Any one match will do.
    pub(super) sample: bool,
}

impl<'a> Search<'a> {
    pub(super) fn children(base: &'a str, filter: &'a str, attributes: &'a [&'a str]) -> Self {
        Self {
            base,
            scope: Scope::OneLevel,
            filter,
            attributes,
            sample: false,
        }
    }

    pub(super) fn entry(base: &'a str, attributes: &'a [&'a str]) -> Self {
        Self {
            scope: Scope::Base,
            ..Self::children(base, "(objectClass=*)", attributes)
        }
    }
}

pub(super) struct Entry {
    pub(super) dn: String,
    /// By lower-case name.
    attributes: HashMap<String, Vec<String>>,
}

impl From<SearchEntry> for Entry {
    fn from(entry: SearchEntry) -> Self {
        let attributes = entry
            .attrs
            .into_iter()
            .map(|(name, values)| (name.to_lowercase(), values));
        Self {
            dn: entry.dn,
            attributes: attributes.collect(),
        }
    }
}

impl Entry {
    pub(super) fn all(&self, attribute: &str) -> &[String] {
        self.attributes
            .get(&attribute.to_lowercase())
            .map_or(&[], Vec::as_slice)
    }

    pub(super) fn first(&self, attribute: &str) -> Option<String> {
        self.all(attribute)
            .first()
            .filter(|value| !value.is_empty())
            .cloned()
    }

    pub(super) fn has(&self, attribute: &str, value: &str) -> bool {
        self.all(attribute)
            .iter()
            .any(|held| held.eq_ignore_ascii_case(value))
    }

    /// Whether the time in `attribute` has come. One that cannot be read has.
    pub(super) fn is_past(&self, attribute: &str) -> bool {
        let time = self.first(attribute).filter(|text| text != NEVER);
        time.is_some_and(|text| {
            DateTime::strptime(GENERALIZED_TIME, text).map_or(true, |time| time <= now())
        })
    }

    pub(super) fn time(&self, attribute: &str) -> Option<Timestamp> {
        let time = DateTime::strptime(GENERALIZED_TIME, self.first(attribute)?).ok()?;
        TimeZone::UTC.to_timestamp(time).ok()
    }

    pub(super) fn may_read(&self, attribute: &str) -> bool {
        let rights = self.all("attributeLevelRights").iter();
        rights
            .flat_map(|rights| rights.split(','))
            .filter_map(|pair| pair.trim().split_once(':'))
            .any(|(name, rights)| name.eq_ignore_ascii_case(attribute) && rights.contains('r'))
    }

    /// The directory leaves out what the reader may not see, so a hidden `nsAccountLock` looks like
    /// an unlocked account. Every search asks for the reader's effective rights, which tell the
    /// two apart.
    pub(super) fn require(&self, attributes: &[&str], grant: Grant) -> Result<(), Unavailable> {
        let hidden: Vec<_> = attributes
            .iter()
            .copied()
            .filter(|name| !self.may_read(name))
            .collect();
        if hidden.is_empty() {
            Ok(())
        } else {
            Err(grant.missing(format!("{} of {}", hidden.join(", "), self.dn)))
        }
    }
}

/// Kerberos takes a time of zero for no expiry.
const NEVER: &str = "19700101000000Z";
const GENERALIZED_TIME: &str = "%Y%m%d%H%M%SZ";

fn now() -> DateTime {
    TimeZone::UTC.to_datetime(Timestamp::now())
}

pub(super) fn generalized_now() -> String {
    now().strftime(GENERALIZED_TIME).to_string()
}
