//! Keeps an administrator from locking everyone out by mistake.

use crate::config::Config;
use crate::login::{ApiError, Permissions};
use crate::state::factor::Factors;
use crate::state::user::{self, LocalUser};
use crate::state::{group, membership};
use crate::store::View;

/// Refuses a change that takes full permissions from the last user who can sign in with them.
/// `groups_after` is empty if the change deletes or disables `user`.
pub(super) fn check(
    view: &impl View,
    config: &Config,
    user: &LocalUser,
    groups_after: &[String],
) -> Result<(), ApiError> {
    let holds_all = |groups: &[String]| Permissions::of_groups(&config.rbac, groups).allows("*");
    let is_administrator = |user: &LocalUser| {
        let can_sign_in = user.fields.password_hash.is_some()
            || !Factors::read(view, &user.sub).passkeys.is_empty();
        can_sign_in && !user.fields.disabled && holds_all(&user.groups(view))
    };
    // FreeIPA always has a group `admins` with a member, and those hold every permission here.
    if config.ipa.is_some() || holds_all(groups_after) || !is_administrator(user) {
        return Ok(());
    }
    let has_another = Permissions::groups_with_roles(&config.rbac)
        .filter(|name| holds_all(&[(*name).to_owned()]))
        .flat_map(|name| membership::candidates(view, &group::id(name)))
        .filter(|sub| *sub != user.sub)
        .any(|sub| user::get(view, &sub).is_some_and(|other| is_administrator(&other)));
    if has_another {
        return Ok(());
    }
    Err(ApiError::conflict(format!(
        "{} is the last administrator who can sign in. Put another user in the group admins first. \
         To go ahead anyway, add ?force=true in the API, or --force in kithctl.",
        user.username
    )))
}
