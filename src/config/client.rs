//! A `[[client]]` table. Its metadata stays JSON, to be checked like a client made by the API.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use secrecy::SecretString;
use serde_json::{Map, Value};
use toml::Spanned;

use super::ConfigError;
use super::error::{line_at, unknown_key};
use super::secrets::{self, Env};

const SECRET_ENV: &str = "client_secret_env";
const SECRET_FILE: &str = "client_secret_file";

pub(super) type ClientTable = Spanned<BTreeMap<Spanned<String>, Value>>;

#[derive(Clone, Debug)]
pub(crate) struct StaticClient {
    pub(crate) client_id: String,
    pub(crate) secret: Option<SecretString>,
    /// Every key but the id and the two that name the secret.
    pub(crate) fields: Map<String, Value>,
    file: Option<PathBuf>,
    line: usize,
    key_lines: BTreeMap<String, usize>,
}

impl StaticClient {
    pub(super) fn read(
        table: ClientTable,
        text: &str,
        file: Option<&Path>,
        env: Env<'_>,
    ) -> Result<Self, ConfigError> {
        let mut client = Self {
            client_id: String::new(),
            secret: None,
            fields: Map::new(),
            file: file.map(Path::to_owned),
            line: line_at(text.as_bytes(), table.span().start),
            key_lines: BTreeMap::new(),
        };
        for (key, value) in table.into_inner() {
            let line = line_at(text.as_bytes(), key.span().start);
            client.key_lines.insert(key.get_ref().clone(), line);
            client.fields.insert(key.into_inner(), value);
        }
        client.client_id = (client.take_string("client_id")?)
            .ok_or_else(|| client.error_at("client_id", "a [[client]] needs a `client_id`"))?;
        if client.fields.contains_key("client_secret") {
            return Err(client.error_at("client_secret", unknown_key("client_secret", &[])));
        }
        client.secret = client.take_secret(env)?;
        Ok(client)
    }

    /// Refuses the first key that is not among the `known` names of client metadata.
    pub(crate) fn refuse_unknown_keys(&self, known: &[&str]) -> Result<(), ConfigError> {
        let known = [known, &["client_id", SECRET_ENV, SECRET_FILE]].concat();
        match self
            .fields
            .keys()
            .find(|key| !known.contains(&key.as_str()))
        {
            Some(key) => Err(self.error_at(key, unknown_key(key, &known))),
            None => Ok(()),
        }
    }

    /// An error that points to this client's table.
    pub(crate) fn error(&self, cause: impl std::fmt::Display) -> ConfigError {
        self.error_at("client_id", format!("client {:?}: {cause}", self.client_id))
    }

    fn take_secret(&mut self, env: Env<'_>) -> Result<Option<SecretString>, ConfigError> {
        let secret = match (
            self.take_string(SECRET_ENV)?,
            self.take_string(SECRET_FILE)?,
        ) {
            (None, None) => return Ok(None),
            (Some(_), Some(_)) => {
                return Err(self.error(format!("give `{SECRET_ENV}` or `{SECRET_FILE}`, not both")));
            }
            (Some(name), None) => secrets::from_env(env, &name).and_then(|secret| {
                secret.ok_or_else(|| {
                    ConfigError::new(format!("neither {name} nor {name}_FILE is set"))
                })
            }),
            (None, Some(path)) => {
                secrets::from_file(&super::folder_of(self.file.as_deref()).join(path))
            }
        };
        secret.map(Some).map_err(|cause| self.error(cause))
    }

    fn take_string(&mut self, key: &str) -> Result<Option<String>, ConfigError> {
        match self.fields.remove(key) {
            None => Ok(None),
            Some(Value::String(text)) if !text.trim().is_empty() => {
                Ok(Some(text.trim().to_owned()))
            }
            Some(_) => {
                Err(self.error_at(key, format!("`{key}` must be a string that is not empty")))
            }
        }
    }

    fn error_at(&self, key: &str, message: impl Into<String>) -> ConfigError {
        let line = self.key_lines.get(key).copied().unwrap_or(self.line);
        ConfigError::new(message)
            .in_file(self.file.as_deref())
            .at_line(line)
    }
}
