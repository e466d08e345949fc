//! Local users, keyed by `sub`. The built-in `admin` is the same record on every node.

pub(crate) mod name;
mod valid;

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub(crate) use valid::MAX_GROUPS;

use super::maps::{DELETED_USERS, FORMAT_1_USERS, USERS};
use super::revocation::revoke_subject;
use super::{group, mail, member, membership};
use crate::crdt::{Cell, Record, Stamp};
use crate::store::{Entity, Map, Snapshot, Stored, Txn, View};
use name::NamedUser;

pub(crate) const ADMIN: &str = "admin";
/// Fixed, so that `admin` is one user even on nodes that have never met.
pub(crate) const ADMIN_SUB: &str = "6b697468-0000-8000-8000-61646d696e00";
const ADMIN_GROUP: &str = "admins";

/// The rank of a password that someone set. It beats every initial password of `admin`, whose rank
/// is the `level` given to [`settle_admin`].
const CHANGED: u64 = 1 << 32;
pub(super) const PASSWORD_FIELD: &str = "password_hash";
/// Its stamp is that of the latest list of groups that a node of format 1 wrote for the user.
pub(super) const GROUPS_LISTED_FIELD: &str = "groups/listed";

/// How long a deletion can be repeated by name.
const DELETION_NOTE_MS: u64 = 24 * 60 * 60 * 1000;

pub(crate) struct LocalUser {
    pub(crate) sub: String,
    pub(crate) username: String,
    /// The name that this user was given but cannot use, because another user had it first.
    pub(crate) lost_name: Option<String>,
    pub(crate) fields: Fields,
    groups_listed_at: Stamp,
}

/// The fields that are stored as they are given.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fields {
    /// Argon2id. A user without one cannot sign in by password.
    pub(crate) password_hash: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) email: Option<String>,
    #[serde(default)]
    pub(crate) disabled: bool,
}

impl Entity for Fields {
    const MAP: Map = USERS;
}

/// `None` leaves a field as it is.
#[derive(Default)]
pub(crate) struct Changes {
    pub(crate) username: Option<String>,
    pub(crate) password_hash: Option<String>,
    pub(crate) name: Option<Option<String>>,
    pub(crate) email: Option<Option<String>>,
    /// The names must come from [`group::resolve`].
    pub(crate) groups: Option<Vec<String>>,
    pub(crate) disabled: Option<bool>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum UserError {
    #[error("{0}")]
    Invalid(String),
    #[error("There is a user {0:?} already.")]
    Exists(String),
    #[error("there is no such local user")]
    NotFound,
    #[error("admin is built in: it can be disabled, but not created, renamed or deleted")]
    BuiltIn,
    #[error(
        "Users can be renamed once every node runs this release. Upgrade or remove these first: {}.",
        .0.join(", ")
    )]
    OlderMembers(Vec<String>),
}

pub(crate) fn get(view: &impl View, sub: &str) -> Option<LocalUser> {
    LocalUser::read(name::of(view, sub)?)
}

/// The user with this name, however it was typed.
pub(crate) fn find(view: &impl View, typed: &str) -> Option<LocalUser> {
    LocalUser::read(name::find(view, typed)?)
}

/// Visits the users in order of name, from the one after `after`.
pub(crate) fn each_after(
    snapshot: &Snapshot<'_>,
    after: &str,
    mut visit: impl FnMut(LocalUser) -> ControlFlow<()>,
) {
    name::each_after(snapshot, after, |named| {
        LocalUser::read(named).map_or(ControlFlow::Continue(()), &mut visit)
    });
}

impl LocalUser {
    pub(crate) fn group_ids(&self, view: &impl View) -> Vec<String> {
        membership::group_ids(view, &self.sub, self.groups_listed_at)
    }

    /// The names of their groups, sorted.
    pub(crate) fn groups(&self, view: &impl View) -> Vec<String> {
        let ids = self.group_ids(view);
        let mut names: Vec<_> = ids
            .iter()
            .filter_map(|id| group::name_of(view, id))
            .collect();
        names.sort_unstable();
        names
    }

    fn read(named: NamedUser) -> Option<Self> {
        Some(Self {
            fields: Stored::live(&named.sub, &named.record, 0)?.value,
            groups_listed_at: groups_listed_at(&named.record),
            sub: named.sub,
            username: named.username,
            lost_name: named.lost_name,
        })
    }
}

pub(super) fn groups_listed_at(record: &Record) -> Stamp {
    (record.cell(GROUPS_LISTED_FIELD)).map_or(Stamp::ZERO, Cell::stamp)
}

pub(crate) fn new_sub() -> String {
    Uuid::new_v4().to_string()
}

/// Creates a user. `groups` must come from [`group::resolve`].
pub(crate) fn create(
    txn: &mut Txn<'_>,
    sub: &str,
    username: &str,
    mut fields: Fields,
    groups: &[String],
) -> Result<(), UserError> {
    let username = free_name(txn, sub, username)?;
    fields.name = valid::name(fields.name).map_err(UserError::Invalid)?;
    fields.email = valid::email(fields.email).map_err(UserError::Invalid)?;
    name::set(txn, sub, &username);
    txn.insert(sub, &fields, None);
    membership::replace(txn, sub, Stamp::ZERO, groups);
    Ok(())
}

/// Changes a user. Setting a password or disabling the user ends all of their sessions and grants.
/// Renaming them does not.
pub(crate) fn update(txn: &mut Txn<'_>, sub: &str, changes: Changes) -> Result<(), UserError> {
    let held = get(txn, sub).ok_or(UserError::NotFound)?;
    let username = (changes.username).map(|typed| new_name(txn, &held, &typed));
    let username = username.transpose()?.flatten();
    let name = (changes.name.map(valid::name).transpose()).map_err(UserError::Invalid)?;
    let email = (changes.email.map(valid::email).transpose()).map_err(UserError::Invalid)?;

    if changes.password_hash.is_some() || (changes.disabled == Some(true) && !held.fields.disabled)
    {
        revoke_subject(txn, sub);
    }
    if let Some(username) = username {
        name::release(txn, &held.username);
        name::set(txn, sub, &username);
    }
    if let Some(hash) = changes.password_hash {
        let cell = Cell::latest(txn.stamp(), &hash).ranked(CHANGED);
        txn.merge(USERS, sub, Record::default().with(PASSWORD_FIELD, cell));
    }
    if let Some(email) = email.as_ref().filter(|email| **email != held.fields.email) {
        mail::before_change(txn, sub, email.as_deref());
    }
    if let Some(groups) = changes.groups {
        membership::replace(txn, sub, held.groups_listed_at, &groups);
    }
    // The user's record is written only if one of its own fields is given, so a change of groups
    // replicates just the memberships.
    if name.is_some() || email.is_some() || changes.disabled.is_some() {
        txn.update(sub, |fields: &mut Fields| {
            fields.name = name.unwrap_or(held.fields.name);
            fields.email = email.unwrap_or(held.fields.email);
            fields.disabled = changes.disabled.unwrap_or(fields.disabled);
        });
    }
    Ok(())
}

pub(crate) fn delete(txn: &mut Txn<'_>, sub: &str) -> Result<(), UserError> {
    let held = get(txn, sub).ok_or(UserError::NotFound)?;
    if sub == ADMIN_SUB {
        return Err(UserError::BuiltIn);
    }
    revoke_subject(txn, sub);
    name::release(txn, &held.username);
    erase(txn, sub);
    let note = Record::expiring(txn.now_ms() + DELETION_NOTE_MS);
    txn.merge(DELETED_USERS, &deletion_key(&held.username, sub), note);
    Ok(())
}

pub(super) fn erase(txn: &mut Txn<'_>, sub: &str) {
    membership::delete_all(txn, sub);
    txn.delete::<Fields>(sub);
}

/// Writes again the tombstones of the recently deleted users with this name. In `strict`, a
/// deletion that is retried after a 503 then keeps failing until a majority has stored it, instead
/// of reporting that there is no such user.
pub(crate) fn repeat_deletion(txn: &mut Txn<'_>, typed: &str) {
    let prefix = deletion_key(typed, "");
    for (key, _) in txn.records_under(DELETED_USERS, &prefix) {
        let sub = key.strip_prefix(&prefix).unwrap_or_default();
        txn.merge(USERS, sub, Record::default().tombstone());
    }
    // Members of the first release count only this form as the deletion.
    for key in [typed.trim().to_lowercase(), super::text::folded(typed)] {
        if let Some(old) = txn.record(FORMAT_1_USERS, &key).filter(Record::is_deleted) {
            txn.merge(FORMAT_1_USERS, &key, old);
        }
    }
}

/// Creates `admin` with an initial password. When nodes that each did this meet, the oldest initial
/// password wins. Any later edit beats what is written here.
pub(crate) fn create_admin(txn: &mut Txn<'_>, password_hash: &str) {
    let record = Record::default()
        .with(name::FIELD, Cell::oldest(Stamp::ZERO, ADMIN))
        .with(PASSWORD_FIELD, Cell::oldest(txn.stamp(), password_hash));
    txn.merge(USERS, ADMIN_SUB, record);
    membership::add(txn, ADMIN_SUB, ADMIN_GROUP, Stamp::ZERO);
}

/// Raises the rank of the initial password to `level`, which says how established this cluster is.
/// If age alone decided, a new node could replace the cluster's password just by having been
/// installed earlier or by having a slow clock.
pub(crate) fn settle_admin(txn: &mut Txn<'_>, level: u64) {
    let held = txn.record(USERS, ADMIN_SUB).unwrap_or_default();
    if let Some(password) = held.cell(PASSWORD_FIELD).filter(|cell| cell.rank() < level) {
        let raised = password.clone().ranked(level);
        txn.merge(USERS, ADMIN_SUB, held.edit().with(PASSWORD_FIELD, raised));
    }
}

/// Gives `admin` a new password, enables it, and puts it back in the group `admins`.
pub(crate) fn recover_admin(txn: &mut Txn<'_>, password_hash: String) -> Result<(), UserError> {
    create_admin(txn, &password_hash);
    let stamp = txn.stamp();
    membership::add(txn, ADMIN_SUB, ADMIN_GROUP, stamp);
    let changes = Changes {
        password_hash: Some(password_hash),
        disabled: Some(false),
        ..Changes::default()
    };
    update(txn, ADMIN_SUB, changes)
}

/// `None` if `typed` is the name that the user has.
fn new_name(txn: &Txn<'_>, user: &LocalUser, typed: &str) -> Result<Option<String>, UserError> {
    if name::find(txn, typed).is_some_and(|named| named.sub == user.sub) {
        return Ok(None);
    }
    if user.sub == ADMIN_SUB {
        return Err(UserError::BuiltIn);
    }
    let username = free_name(txn, &user.sub, typed)?;
    // Older nodes identify a user by name, so their concurrent edits of a renamed user would be
    // lost.
    let older = member::of_format_1(txn);
    if !older.is_empty() {
        return Err(UserError::OlderMembers(older));
    }
    Ok(Some(username))
}

fn free_name(txn: &Txn<'_>, sub: &str, typed: &str) -> Result<String, UserError> {
    let username = valid::username(typed).map_err(UserError::Invalid)?;
    match name::find(txn, &username) {
        Some(holder) if holder.sub != sub => Err(UserError::Exists(holder.username)),
        _ if username == ADMIN => Err(UserError::BuiltIn),
        _ => Ok(username),
    }
}

fn deletion_key(username: &str, sub: &str) -> String {
    format!("{} {sub}", super::text::folded(username))
}
