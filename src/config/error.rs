//! The error type for configuration. It says where the fault is and how to fix it.

use std::fmt;
use std::path::{Path, PathBuf};

use super::mismatch::{describe_mismatch, typing_hint};

/// It never quotes a line of the file, as that line may hold a misplaced secret.
#[derive(Debug)]
pub(crate) struct ConfigError {
    file: Option<PathBuf>,
    line: Option<usize>,
    message: String,
}

impl ConfigError {
    pub(super) fn new(message: impl Into<String>) -> Self {
        Self {
            file: None,
            line: None,
            message: message.into(),
        }
    }

    /// Names the file, unless the error is about another file already.
    pub(super) fn in_file(mut self, file: Option<&Path>) -> Self {
        self.file = self.file.or_else(|| file.map(Path::to_owned));
        self
    }

    pub(super) fn at_line(mut self, line: usize) -> Self {
        self.line = Some(line);
        self
    }

    /// Describes an error of the TOML parser in `text`.
    pub(super) fn from_toml(error: &toml::de::Error, text: &str) -> Self {
        let line = error
            .span()
            .map(|span| line_at(text.as_bytes(), span.start));
        let content = line
            .and_then(|line| text.lines().nth(line - 1))
            .unwrap_or_default();
        let message = match error.message().strip_prefix("unknown field ") {
            Some(rest) => {
                let mut names = rest.split('`').skip(1).step_by(2);
                let key = names.next().unwrap_or_default();
                unknown_key(key, &names.collect::<Vec<_>>())
            }
            None => {
                let message = describe_mismatch(key_of(content), error.message())
                    .unwrap_or_else(|| error.message().to_owned());
                format!("{message}{}", typing_hint(content))
            }
        };
        Self {
            file: None,
            line,
            message,
        }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}, line {line}: ", file.display())?,
            (Some(file), None) => write!(f, "{}: ", file.display())?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for ConfigError {}

/// The line, counted from one, that holds the byte at `offset`.
pub(super) fn line_at(text: &[u8], offset: usize) -> usize {
    text.iter()
        .take(offset)
        .filter(|byte| **byte == b'\n')
        .count()
        + 1
}

/// The key that a line sets, if the line is a plain `key = value`.
fn key_of(line: &str) -> Option<&str> {
    let (key, value) = line.split_once('=')?;
    let is_bare = |c: char| c.is_ascii_alphanumeric() || "_.".contains(c);
    // In an inline table, the fault may be in any of the inner keys.
    (key.trim().chars().all(is_bare) && !value.contains('{')).then_some(key.trim())
}

pub(super) fn unknown_key(key: &str, known: &[&str]) -> String {
    let advice = match (key, nearest(key, known)) {
        ("admin_password" | "join_secret" | "cluster_key" | "registration_token", _) => {
            let name = format!("KITH_{}", key.to_uppercase());
            format!("secrets stay out of this file: set {name} or {name}_FILE")
        }
        ("client_secret", _) => {
            "secrets stay out of this file: use `client_secret_env` or `client_secret_file`".into()
        }
        (_, Some(nearest)) => format!("the nearest known key here is `{nearest}`"),
        (_, None) => "this table takes no keys".into(),
    };
    format!("unknown key `{}`; {advice}", key.escape_debug())
}

fn nearest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word = word.to_lowercase();
    let likeness = |candidate: &str| strsim::jaro_winkler(&word, candidate);
    known
        .iter()
        .copied()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}
