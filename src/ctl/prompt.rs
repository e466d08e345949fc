//! Prompts for secrets and confirmations. Secrets are never taken from arguments.

use std::io::{self, IsTerminal, Write};
use std::sync::LazyLock;

use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};

use super::error::Error;
use super::output::{self, printable};
use crate::config::{LineReader, secret_from_env};

/// Asks at the terminal without echo. Without a terminal, the answer is the next line of input.
pub(super) fn secret(question: &str) -> Result<Option<SecretString>, Error> {
    let answer = if is_interactive() {
        rpassword::prompt_password(format!("{}: ", printable(question)))
    } else {
        line()
    };
    let answer = answer.map_err(|cause| Error::io("cannot read the answer", cause))?;
    Ok((!answer.is_empty()).then(|| answer.into()))
}

pub(super) fn new_password(username: &str) -> Result<SecretString, Error> {
    if let Some(password) = secret_from_env("KITH_USER_PASSWORD")? {
        return Ok(password);
    }
    let password = secret(&format!("New password for {username}"))?.ok_or_else(|| {
        Error::other("no password was given; type one, or set KITH_USER_PASSWORD")
    })?;
    if is_interactive()
        && secret("Once more")?
            .is_none_or(|again| again.expose_secret() != password.expose_secret())
    {
        return Err(Error::other(
            "the two passwords differ; nothing was changed",
        ));
    }
    // The `echo` of Windows' cmd passes on the space before the pipe.
    if password.expose_secret().trim() != password.expose_secret() {
        output::note("warning: the password begins or ends with a space, which is part of it");
    }
    Ok(password)
}

/// Asks for confirmation before something that cannot be undone. Without a terminal it does not
/// ask.
pub(super) fn confirm(question: &str) -> Result<(), Error> {
    if !is_interactive() {
        return Ok(());
    }
    let answer = write!(io::stderr(), "{} [y/N] ", printable(question))
        .and_then(|()| line())
        .map_err(|cause| Error::io("cannot read the answer", cause))?;
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Error::other("nothing was changed")),
    }
}

pub(super) fn is_interactive() -> bool {
    io::stdin().is_terminal()
}

fn line() -> io::Result<String> {
    static READER: LazyLock<Mutex<LineReader>> = LazyLock::new(|| Mutex::new(LineReader::new()));
    Ok(READER.lock().next_line(io::stdin().lock())?.to_string())
}
