//! Groups of local users. A group is made when it gets its first member.

use super::maps::GROUPS;
use super::text;
use crate::crdt::{Cell, Record, Stamp};
use crate::crypto::{base64, hash};
use crate::store::{Index, Txn, View};

/// A name that no group can have. It is put in a list of groups that must match nobody, because an
/// empty list would match everyone.
pub(super) const NOBODY: &str = "(nobody)";

const NAME: &str = "name";
const MAX_NAME_CHARS: usize = 255;

pub(crate) const BY_NAME: Index = Index {
    name: "group names",
    map: GROUPS,
    term: |_, record| Some(text::folded(&record.value::<String>(NAME)?)),
};

pub(crate) struct Group {
    pub(crate) name: String,
    /// Another group's name differs from this one only by case, so a rule must spell it exactly.
    pub(crate) has_namesake: bool,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum InvalidGroup {
    #[error(
        "the group {0:.80?} must be one line of 1 to {MAX_NAME_CHARS} characters, with no space at either end"
    )]
    Malformed(String),
    #[error("no group can be named {NOBODY}")]
    Reserved,
    #[error("the groups {1:?} differ only by case, so give one of those in place of {0:?}")]
    Ambiguous(String, Vec<String>),
}

/// The key of the group that was created under this exact name. It is a hash of the name, so nodes
/// that create or upgrade the group independently get the same key.
pub(crate) fn id(name: &str) -> String {
    base64::encode(&hash::sha256(name.as_bytes())[..16])
}

pub(crate) fn get(view: &impl View, id: &str) -> Option<Group> {
    let name = name_of(view, id)?;
    let has_namesake = spellings(view, &name).len() > 1;
    Some(Group { name, has_namesake })
}

pub(super) fn name_of(view: &impl View, id: &str) -> Option<String> {
    view.record(GROUPS, id)?.value(NAME)
}

/// Maps typed group names to the spelling of the existing groups, sorted and without duplicates. A
/// name stays as it was typed if no group has it, or if `is_exact` returns true for it.
///
/// Check permissions on the result and not on what was typed, because `Admins` resolves to
/// `admins`.
pub(crate) fn resolve(
    view: &impl View,
    typed: &[String],
    is_exact: impl Fn(&str) -> bool,
) -> Result<Vec<String>, InvalidGroup> {
    let mut names = Vec::new();
    let mut new = std::collections::HashMap::new();
    for name in typed {
        let mut known = spellings(view, name);
        if known.contains(name) {
            names.push(name.clone());
            continue;
        }
        check(name)?;
        names.push(match known.len() {
            _ if is_exact(name) => name.clone(),
            0 => (*new.entry(text::folded(name)).or_insert(name)).clone(),
            1 => known.remove(0),
            _ => return Err(InvalidGroup::Ambiguous(name.clone(), known)),
        });
    }
    names.sort_unstable();
    names.dedup();
    Ok(names)
}

/// Makes the group of this exact name unless it exists, and gives its key.
pub(super) fn ensure(txn: &mut Txn<'_>, name: &str) -> String {
    let id = id(name);
    if txn.record(GROUPS, &id).is_none() {
        let record = Record::default().with(NAME, Cell::oldest(Stamp::ZERO, name));
        txn.merge(GROUPS, &id, record);
    }
    id
}

fn spellings(view: &impl View, name: &str) -> Vec<String> {
    let found = view.find(BY_NAME, &text::folded(name));
    let mut names: Vec<String> = found.iter().filter_map(|(_, r)| r.value(NAME)).collect();
    names.sort_unstable();
    names
}

fn check(name: &str) -> Result<(), InvalidGroup> {
    let is_one_line = name.trim() == name && !name.contains(char::is_control);
    if !is_one_line || !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) {
        Err(InvalidGroup::Malformed(name.to_owned()))
    } else if text::folded(name) == NOBODY {
        Err(InvalidGroup::Reserved)
    } else {
        Ok(())
    }
}
