//! Local users, keyed by name. The built-in `admin` is the same record on every node.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{maps::USERS, revocation::revoke_subject};
use crate::{
    crdt::{Cell, Record, Stamp},
    store::{Entity, Map, Txn},
};

pub(crate) const ADMIN: &str = "admin";
/// Fixed, so that `admin` is one user even on nodes that have never met.
const ADMIN_SUB: &str = "6b697468-0000-8000-8000-61646d696e00";
const ADMIN_GROUP: &str = "admins";

/// The rank of a password that someone set. A first password has its node's level as its rank.
const CHANGED: u64 = 1 << 32;
const PASSWORD_FIELD: &str = "password_hash";

const MAX_USERNAME_CHARS: usize = 128;
const MAX_TEXT_CHARS: usize = 255;
const MAX_GROUPS: usize = 2_000;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LocalUser {
    pub(crate) sub: String,
    /// Argon2id. A user without one cannot sign in by password.
    pub(crate) password_hash: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) email: Option<String>,
    #[serde(default)]
    pub(crate) groups: Vec<String>,
    #[serde(default)]
    pub(crate) disabled: bool,
}

impl Entity for LocalUser {
    const MAP: Map = USERS;
}

#[derive(Default)]
pub(crate) struct NewUser {
    pub(crate) username: String,
    pub(crate) password_hash: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) email: Option<String>,
    pub(crate) groups: Vec<String>,
    pub(crate) disabled: bool,
}

/// `None` leaves a field as it is.
#[derive(Default)]
pub(crate) struct Changes {
    pub(crate) password_hash: Option<String>,
    pub(crate) name: Option<Option<String>>,
    pub(crate) email: Option<Option<String>>,
    pub(crate) groups: Option<Vec<String>>,
    pub(crate) disabled: Option<bool>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum UserError {
    #[error("{0}")]
    Invalid(String),
    #[error("a user of that name exists")]
    Exists,
    #[error("there is no local user of that name")]
    NotFound,
    #[error("admin is built in: it can be disabled, but not created or deleted")]
    BuiltIn,
}

/// Names do not mind case, or spaces around them.
pub(crate) fn key(username: &str) -> String {
    username.trim().to_lowercase()
}

/// Gives the name as it is stored.
pub(crate) fn create(txn: &mut Txn<'_>, new: NewUser) -> Result<String, UserError> {
    let username = valid_username(&new.username)?;
    if txn.get::<LocalUser>(&username).is_some() {
        return Err(UserError::Exists);
    }
    if username == ADMIN {
        return Err(UserError::BuiltIn);
    }
    let user = LocalUser {
        sub: Uuid::new_v4().to_string(),
        password_hash: new.password_hash,
        name: valid_name(new.name)?,
        email: valid_email(new.email)?,
        groups: valid_groups(new.groups)?,
        disabled: new.disabled,
    };
    txn.create(&username, &user);
    Ok(username)
}

/// A new password, or disabling the user, ends all of their sessions and grants.
pub(crate) fn update(txn: &mut Txn<'_>, username: &str, changes: Changes) -> Result<(), UserError> {
    let username = key(username);
    let held = txn.get::<LocalUser>(&username).ok_or(UserError::NotFound)?;
    let name = changes.name.map(valid_name).transpose()?;
    let email = changes.email.map(valid_email).transpose()?;
    let groups = changes.groups.map(valid_groups).transpose()?;

    if changes.password_hash.is_some() || (changes.disabled == Some(true) && !held.disabled) {
        revoke_subject(txn, &held.sub);
    }
    if let Some(hash) = changes.password_hash {
        let cell = Cell::latest(txn.stamp(), &hash).ranked(CHANGED);
        txn.merge(
            USERS,
            &username,
            Record::new(held.life).with(PASSWORD_FIELD, cell),
        );
    }
    txn.update(&username, |user: &mut LocalUser| {
        user.name = name.unwrap_or(held.value.name);
        user.email = email.unwrap_or(held.value.email);
        user.groups = groups.unwrap_or(held.value.groups);
        user.disabled = changes.disabled.unwrap_or(user.disabled);
    });
    Ok(())
}

pub(crate) fn delete(txn: &mut Txn<'_>, username: &str) -> Result<(), UserError> {
    let username = key(username);
    let held = txn.get::<LocalUser>(&username).ok_or(UserError::NotFound)?;
    if username == ADMIN {
        return Err(UserError::BuiltIn);
    }
    revoke_subject(txn, &held.sub);
    txn.delete::<LocalUser>(&username);
    Ok(())
}

/// Makes `admin` with a first password. Where nodes meet, the oldest first password wins, and
/// any edit beats what is written here.
pub(crate) fn create_admin(txn: &mut Txn<'_>, password_hash: &str) {
    let record = Record::new(Stamp::ZERO)
        .with("sub", Cell::oldest(Stamp::ZERO, ADMIN_SUB))
        .with("groups", Cell::oldest(Stamp::ZERO, &[ADMIN_GROUP]))
        .with(PASSWORD_FIELD, Cell::oldest(txn.stamp(), password_hash));
    txn.merge(USERS, ADMIN, record);
}

/// Marks the first password as that of a cluster which has come this far. Age alone would let a
/// fresh node displace it, just by having been installed earlier or by having a slow clock.
pub(crate) fn settle_admin(txn: &mut Txn<'_>, level: u64) {
    let Some(held) = txn.record(USERS, ADMIN) else {
        return;
    };
    if let Some(password) = held.cell(PASSWORD_FIELD).filter(|cell| cell.rank() < level) {
        txn.merge(
            USERS,
            ADMIN,
            held.edit()
                .with(PASSWORD_FIELD, password.clone().ranked(level)),
        );
    }
}

/// Gives `admin` a new password and its powers back.
pub(crate) fn recover_admin(txn: &mut Txn<'_>, password_hash: String) -> Result<(), UserError> {
    create_admin(txn, &password_hash);
    let mut groups = txn
        .get::<LocalUser>(ADMIN)
        .ok_or(UserError::NotFound)?
        .value
        .groups;
    groups.push(ADMIN_GROUP.into());
    let changes = Changes {
        password_hash: Some(password_hash),
        groups: Some(groups),
        disabled: Some(false),
        ..Changes::default()
    };
    update(txn, ADMIN, changes)
}

fn valid_username(typed: &str) -> Result<String, UserError> {
    let name = key(typed);
    let valid = name.chars().count() <= MAX_USERNAME_CHARS
        && name.starts_with(|c: char| c.is_alphanumeric() || c == '_')
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || "._-@+'".contains(c));
    valid.then_some(name).ok_or_else(|| {
        UserError::Invalid(format!(
            "`username` must be 1 to {MAX_USERNAME_CHARS} letters, digits or . _ - @ + ', \
             and start with a letter, a digit or _"
        ))
    })
}

fn valid_name(name: Option<String>) -> Result<Option<String>, UserError> {
    name.map_or(Ok(None), |name| one_line("`name`", &name))
}

fn valid_email(email: Option<String>) -> Result<Option<String>, UserError> {
    let Some(email) = one_line("`email`", &email.unwrap_or_default())? else {
        return Ok(None);
    };
    match email.rsplit_once('@') {
        Some((mailbox, domain))
            if !mailbox.is_empty()
                && !domain.is_empty()
                && !email.contains(char::is_whitespace) =>
        {
            Ok(Some(email))
        }
        _ => Err(UserError::Invalid(format!(
            "`email` {email:?} is not an address"
        ))),
    }
}

fn valid_groups(groups: Vec<String>) -> Result<Vec<String>, UserError> {
    if groups.len() > MAX_GROUPS {
        return Err(UserError::Invalid(format!(
            "a user can be in {MAX_GROUPS} groups at most"
        )));
    }
    let mut valid = Vec::new();
    for group in groups {
        // Permissions are judged on the names as they were sent, so none is tidied into another.
        if one_line("a group", &group)?.as_ref() != Some(&group) {
            return Err(UserError::Invalid(format!(
                "the group {group:?} is empty, or starts or ends with a space"
            )));
        }
        valid.push(group);
    }
    valid.sort_unstable();
    valid.dedup();
    Ok(valid)
}

/// Trimmed, and `None` if nothing is left.
fn one_line(what: &str, text: &str) -> Result<Option<String>, UserError> {
    let text = text.trim();
    if text.chars().count() > MAX_TEXT_CHARS || text.contains(char::is_control) {
        return Err(UserError::Invalid(format!(
            "{what} must be one line of up to {MAX_TEXT_CHARS} characters"
        )));
    }
    Ok((!text.is_empty()).then(|| text.to_owned()))
}
