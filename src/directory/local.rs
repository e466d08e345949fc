//! Local users, read from the replicated state, and their passwords.

use std::{collections::HashMap, sync::Arc};

use parking_lot::RwLock;

use super::{PasswordError, Source, Unavailable, User};
use crate::{
    crypto::password::{self, Busy},
    state::user::{ADMIN, LocalUser},
    store::{Entity, Store, Stored},
};

const MIN_PASSWORD_CHARS: usize = 8;
const MAX_PASSWORD_CHARS: usize = 1024;

pub(super) struct Local {
    store: Store,
    with_admin: bool,
    index: RwLock<Index>,
}

/// From `sub` to name, as of one version of the map. A hit is checked against the record.
#[derive(Default)]
struct Index {
    version: u64,
    names: HashMap<String, String>,
}

impl Local {
    pub(super) fn new(store: Store, with_admin: bool) -> Self {
        Self {
            store,
            with_admin,
            index: RwLock::default(),
        }
    }

    pub(super) fn all(&self) -> Vec<Arc<User>> {
        let records = self.store.all::<LocalUser>();
        records
            .iter()
            .filter(|record| self.admits(&record.key))
            .map(|record| user(record))
            .collect()
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.record(key).is_some()
    }

    pub(super) fn by_name(&self, key: &str) -> Option<Arc<User>> {
        self.record(key).map(|record| user(&record))
    }

    pub(super) fn by_sub(&self, sub: &str) -> Option<Arc<User>> {
        let version = self.store.memory().version(LocalUser::MAP);
        let is_behind = |index: &Index| index.version != version && !index.names.contains_key(sub);
        if is_behind(&self.index.read()) {
            let records = self.store.all::<LocalUser>();
            let names = records
                .iter()
                .map(|record| (record.sub.clone(), record.key.clone()));
            *self.index.write() = Index {
                version,
                names: names.collect(),
            };
            // Another rebuild may replace this one before it is read.
            let record = records.iter().find(|record| record.sub == sub)?;
            return self.admits(&record.key).then(|| user(record));
        }
        let record = self.record(self.index.read().names.get(sub)?)?;
        (record.sub == sub).then(|| user(&record))
    }

    /// It takes as long for a name that does not exist.
    pub(super) async fn check_password(
        &self,
        key: &str,
        password: &str,
    ) -> Result<Option<Arc<User>>, Unavailable> {
        let hash = self
            .record(key)
            .and_then(|record| record.password_hash.clone());
        if !password::verify(password, hash.as_deref()).await? {
            return Ok(None);
        }
        // A password that was changed while this one waited its turn must not begin a session.
        let record = self.record(key);
        let record = record.filter(|record| record.password_hash == hash && !record.disabled);
        Ok(record.map(|record| user(&record)))
    }

    fn record(&self, key: &str) -> Option<Arc<Stored<LocalUser>>> {
        self.store.cached(key).filter(|_| self.admits(key))
    }

    fn admits(&self, key: &str) -> bool {
        self.with_admin || key != ADMIN
    }
}

/// Length is the only rule, as NIST SP 800-63B advises.
pub(super) async fn hash_password(new: &str) -> Result<String, PasswordError> {
    if !(MIN_PASSWORD_CHARS..=MAX_PASSWORD_CHARS).contains(&new.chars().count()) {
        return Err(PasswordError::Rejected(format!(
            "A password must have {MIN_PASSWORD_CHARS} to {MAX_PASSWORD_CHARS} characters."
        )));
    }
    Ok(password::hash(new).await.map_err(Unavailable::from)?)
}

fn user(record: &Stored<LocalUser>) -> Arc<User> {
    Arc::new(User {
        sub: record.sub.clone(),
        username: record.key.clone(),
        name: record.name.clone(),
        given_name: None,
        family_name: None,
        email: record.email.clone(),
        phone: None,
        groups: record.groups.clone(),
        source: Source::Local,
        active: !record.disabled,
    })
}

impl From<Busy> for Unavailable {
    fn from(busy: Busy) -> Self {
        Self::new(
            busy.to_string(),
            "the node has more sign-ins than its processors can check",
        )
    }
}
