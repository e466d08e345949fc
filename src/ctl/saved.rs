//! The sessions that `kithctl` remembers, in a file that only its owner can read.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::error::Error;
use crate::crypto::random;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Saved {
    /// The node of the last login.
    pub(super) current: Option<String>,
    /// By node URL: a cookie goes only to the node that set it, or to those of one bootstrap.
    pub(super) sessions: BTreeMap<String, Session>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Session {
    pub(super) method: Method,
    pub(super) cookie: String,
    pub(super) ca_cert: Option<PathBuf>,
}

/// How the user signed in. `kithctl` uses the same method when the session has expired.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Method {
    Password { username: String },
    Kerberos,
}

impl Saved {
    pub(super) fn load() -> Result<Self, Error> {
        let Some(path) = location() else {
            return Ok(Self::default());
        };
        match fs::read(&path) {
            Ok(bytes) if bytes.is_empty() => Ok(Self::default()),
            // A file that cannot be parsed is never overwritten, because a mistyped KITHCTL_SESSION
            // may name an unrelated file.
            Ok(bytes) => serde_json::from_slice(&bytes).map_err(|_| {
                Error::other(format!(
                    "{} is not a session file; remove it, or set KITHCTL_SESSION",
                    path.display()
                ))
            }),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Self::default()),
            Err(cause) => Err(Error::io(format!("cannot read {}", path.display()), cause)),
        }
    }

    pub(super) fn change(edit: impl FnOnce(&mut Self)) -> Result<(), Error> {
        let path = location()
            .ok_or_else(|| Error::other("cannot save the session: set HOME or KITHCTL_SESSION"))?;
        let mut saved = Self::load()?;
        edit(&mut saved);
        saved
            .replace(&path)
            .map_err(|cause| Error::io(format!("cannot write {}", path.display()), cause))
    }

    /// Replaces the file atomically. The new file is created with private permissions.
    fn replace(&self, path: &Path) -> io::Result<()> {
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        if let Some(directory) = path.parent() {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(directory)?;
        }
        let draft = path.with_extension(random::token());
        let mut file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&draft)?;
        file.write_all(&serde_json::to_vec_pretty(self)?)
            .and_then(|()| fs::rename(&draft, path))
            .inspect_err(|_| drop(fs::remove_file(&draft)))
    }
}

fn location() -> Option<PathBuf> {
    let variable = |name| {
        std::env::var_os(name)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    variable("KITHCTL_SESSION").or_else(|| {
        let state =
            variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")))?;
        Some(state.join("kith/kithctl.json"))
    })
}
