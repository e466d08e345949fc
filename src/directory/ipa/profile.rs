//! Changes that users make to their own entries, under their own rights.

use std::collections::HashSet;

use ldap3::Mod;

use super::{Account, Ipa};
use crate::directory::ProfileError;
use crate::directory::ldap::{connection::with_step_timeout, replicas::unreachable};

const MAX_CHARS: usize = 256;
const INSUFFICIENT_ACCESS_RIGHTS: u32 = 50;

impl Ipa {
    /// An empty value removes the one that is shown.
    pub(super) async fn modify_profile(
        &self,
        account: &Account,
        name: &str,
        phone: &str,
    ) -> Result<(), ProfileError> {
        let rejected = |text: &str| ProfileError::Rejected(text.to_owned());
        let is_plain =
            |text: &str| text.chars().count() <= MAX_CHARS && !text.contains(char::is_control);
        if !is_plain(name) || !is_plain(phone) {
            return Err(rejected(
                "A name or a number is one line of up to 256 characters.",
            ));
        }
        let changes = changes(account, name, phone);
        if changes.is_empty() {
            return Ok(());
        }
        let principal = account.principal.as_ref();
        let principal = principal.ok_or_else(|| rejected("This account has no Kerberos name."))?;
        let mut bound = self.bind_for(principal).await?;
        let answer = with_step_timeout(bound.connection.ldap.modify(&account.dn, changes)).await;
        self.accounts.forget(&account.user.sub);
        let answer = answer.map_err(unreachable)?;
        match answer.rc {
            0 => Ok(()),
            INSUFFICIENT_ACCESS_RIGHTS => {
                Err(rejected("The directory does not let you change this."))
            }
            _ => Err(rejected(&format!(
                "The directory refused the change. {}",
                answer.text.trim()
            ))),
        }
    }
}

/// Lists only the attributes that change, so that the user needs no permission for the others.
fn changes<'a>(account: &'a Account, name: &'a str, phone: &'a str) -> Vec<Mod<&'a str>> {
    let values = |value: &'a str| HashSet::from_iter(Some(value).filter(|text| !text.is_empty()));
    let mut changes = Vec::new();
    if account.user.name.as_deref().unwrap_or_default() != name {
        changes.push(Mod::Replace("displayName", values(name)));
    }
    let shown = account.user.phone.as_deref().unwrap_or_default();
    if shown != phone {
        // A user may have several numbers, and the others stay.
        changes.extend((!shown.is_empty()).then(|| Mod::Delete("telephoneNumber", values(shown))));
        changes.extend((!phone.is_empty()).then(|| Mod::Add("telephoneNumber", values(phone))));
    }
    changes
}
