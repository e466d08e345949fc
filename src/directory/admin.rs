//! The built-in `admin`: where its first password comes from, and getting back in.

use std::{
    fmt::Display,
    fs::{self, OpenOptions},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use secrecy::ExposeSecret;
use zeroize::Zeroizing;

use super::{error::OpenError, local::password};
use crate::{
    config::{self, Config},
    crypto::random,
    state::user::{self, ADMIN_SUB},
    store::{Store, backup::chown_like_database},
};

/// Where the new password is.
pub(crate) enum Recovered {
    FromEnvironment,
    InFile(PathBuf),
}

/// With FreeIPA, the domain's administrators manage Kith, so the local `admin` exists only if a
/// password is configured for it.
pub(super) fn is_wanted(config: &Config) -> bool {
    config.ipa.is_none() || config.secrets.admin_password.is_some()
}

/// Creates `admin` if this node has none. Returns the path of the password file if the password in
/// it is still valid.
pub(super) async fn provide(store: &Store, config: &Config) -> Result<Option<PathBuf>, OpenError> {
    let admin = store.view(|view| user::get(view, ADMIN_SUB)).await;
    let Some(admin) = admin.map_err(failed)? else {
        let (hash, place) = new_password(config).await?;
        store
            .write(move |txn| user::create_admin(txn, &hash))
            .await
            .map_err(failed)?;
        return Ok(match place {
            Recovered::FromEnvironment => None,
            Recovered::InFile(path) => Some(path),
        });
    };
    let opens = async |candidate: &str| {
        password::verify(candidate, admin.fields.password_hash.as_deref())
            .await
            .map_err(failed)
    };
    if let Some(given) = &config.secrets.admin_password
        && !opens(given.expose_secret()).await?
    {
        tracing::info!(
            "admin has a password already, so KITH_ADMIN_PASSWORD is not used; \
             `kith recover-admin` replaces it"
        );
    }
    let path = password_file(config);
    match config::read_text(&path) {
        Ok(text) if opens(text.trim()).await? => Ok(Some(path)),
        _ => Ok(None),
    }
}

/// Gives `admin` a password that beats every other in the cluster, enables it, and ends its sessions.
pub(crate) async fn recover_admin(store: &Store, config: &Config) -> Result<Recovered, OpenError> {
    if !is_wanted(config) {
        return Err(failed(
            "with [ipa] it exists only while KITH_ADMIN_PASSWORD is set: \
             set that for this command and for the service",
        ));
    }
    let (hash, place) = new_password(config).await?;
    let recovered = store.write(move |txn| user::recover_admin(txn, hash)).await;
    recovered.map_err(failed)?.map_err(failed)?;
    Ok(place)
}

/// A generated password is written to its file before its hash is stored, so a crash cannot leave a
/// password that nobody knows.
async fn new_password(config: &Config) -> Result<(String, Recovered), OpenError> {
    if let Some(given) = &config.secrets.admin_password {
        let hash = password::hash(given.expose_secret())
            .await
            .map_err(failed)?;
        return Ok((hash, Recovered::FromEnvironment));
    }
    let (random, path) = (Zeroizing::new(random::token()), password_file(config));
    let written = write_private(&path, &random);
    if let Err(cause) = written.and_then(|()| chown_like_database(&[&path], &config.db.path)) {
        return Err(OpenError::PasswordFile { path, cause });
    }
    Ok((
        password::hash(&random).await.map_err(failed)?,
        Recovered::InFile(path),
    ))
}

fn password_file(config: &Config) -> PathBuf {
    config.db.path.with_extension("admin-password")
}

/// Always a new file: an old one may have a wider mode, or be a link to somewhere else.
fn write_private(path: &Path, password: &str) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        _ => {}
    }
    let mut file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)?;
    writeln!(file, "{password}")?;
    file.sync_all()
}

fn failed(cause: impl Display) -> OpenError {
    OpenError::Admin(cause.to_string())
}
