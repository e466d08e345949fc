//! From flags, environment and saved sessions to a signed-in connection.

use std::path::{Path, PathBuf};
use std::time::Duration;

use reqwest::StatusCode;
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use super::api::{Api, Credential, NodeUrl, Reply};
use super::args::Options;
use super::error::Error;
use super::output::{self, Output};
use super::saved::{Method, Saved, Session};
use super::{kerberos, prompt};
use crate::config::{read_pem, secret_from_env};
use crate::crypto::tls;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
pub(super) const PASSWORD_VARIABLE: &str = "KITH_ADMIN_PASSWORD";
const MAX_CODE_ASKS: usize = 3;

pub(super) struct Connector {
    options: Options,
}

/// A node, and how to sign in to it.
pub(super) struct Target {
    pub(super) api: Api,
    pub(super) method: Method,
    ca_cert: Option<PathBuf>,
    /// The saved cookie, if it is for the same user.
    cookie: Option<String>,
}

impl Connector {
    pub(super) fn new(options: Options) -> Self {
        Self { options }
    }

    /// Uses a bearer token, else the saved session while it lasts, else signs in.
    pub(super) async fn connect(&self) -> Result<Api, Error> {
        let target = self.target(None)?;
        if let Some(token) = secret_from_env("KITH_TOKEN")? {
            return Ok(target.api.with(Credential::Bearer(token)));
        }
        if let Some(cookie) = &target.cookie
            && target.accepts(cookie).await?
        {
            return Ok(target.with_cookie(cookie));
        }
        // Piped input is meant for the command itself, so it is not read as a password here.
        let cookie = target.sign_in(prompt::is_interactive()).await?;
        // The saved session only spares the next command a sign-in, so a failure to save it is
        // ignored.
        let _ = target.save(&cookie, false);
        Ok(target.with_cookie(&cookie))
    }

    pub(super) async fn login(&self, node: Option<NodeUrl>, out: Output) -> Result<(), Error> {
        let target = self.target(node)?;
        let cookie = target.sign_in(true).await?;
        target.save(&cookie, true)?;
        let profile = target
            .with_cookie(&cookie)
            .get("/api/auth/profile")
            .await?
            .body;
        if out.json {
            return out.json(&profile);
        }
        let username = profile["username"].as_str().unwrap_or_default();
        out.line(&format!("Signed in to {} as {username}.", target.api.node))
    }

    pub(super) async fn logout(&self, out: Output) -> Result<(), Error> {
        let target = self.target(None)?;
        let node = target.api.node.to_string();
        let cookie = (target.cookie.as_ref())
            .ok_or_else(|| Error::other(format!("no session is saved for {node}")))?;
        match target.with_cookie(cookie).logout().await {
            Err(error) if !error.has_status(StatusCode::UNAUTHORIZED) => return Err(error),
            // After a bootstrap, one session is saved for several nodes.
            _ => Saved::change(|saved| saved.sessions.retain(|_, held| held.cookie != *cookie))?,
        }
        if out.json {
            out.json(&json!({}))
        } else {
            out.line(&format!("Signed out of {node}."))
        }
    }

    pub(super) fn confirm(&self, question: &str) -> Result<(), Error> {
        if self.options.yes {
            Ok(())
        } else {
            prompt::confirm(question)
        }
    }

    pub(super) fn target(&self, node: Option<NodeUrl>) -> Result<Target, Error> {
        let mut saved = Saved::load()?;
        let node = node
            .or_else(|| self.options.url.clone())
            .or_else(|| saved.current.as_ref()?.parse().ok())
            .ok_or_else(|| Error::other("which node? Run `kithctl login URL`, or pass --url"))?;
        let session = saved.sessions.remove(&node.to_string());
        let method = match (&self.options.user, &session) {
            _ if self.options.kerberos => Method::Kerberos,
            (Some(username), _) => Method::Password {
                username: username.clone(),
            },
            (None, Some(session)) => session.method.clone(),
            (None, None) => Method::Password {
                username: "admin".to_owned(),
            },
        };
        let ca_cert = self
            .options
            .ca_cert
            .clone()
            .or_else(|| session.as_ref()?.ca_cert.clone());
        if node.is_exposed() {
            output::note(&format!(
                "warning: {node} is plain HTTP, so credentials cross the network unencrypted"
            ));
        }
        Ok(Target {
            api: Api::new(http_client(&node, ca_cert.as_deref())?, node),
            cookie: session
                .filter(|session| session.method == method)
                .map(|session| session.cookie),
            ca_cert: ca_cert.and_then(|path| std::path::absolute(path).ok()),
            method,
        })
    }
}

impl Target {
    pub(super) fn with_cookie(&self, cookie: &str) -> Api {
        self.api.with(Credential::Cookie(cookie.to_owned()))
    }

    pub(super) async fn accepts(&self, cookie: &str) -> Result<bool, Error> {
        match self.with_cookie(cookie).get("/api/admin/whoami").await {
            Err(error) if error.has_status(StatusCode::UNAUTHORIZED) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    async fn sign_in(&self, may_ask: bool) -> Result<String, Error> {
        let Method::Password { username } = &self.method else {
            return self.sign_in_by_kerberos().await;
        };
        let password = match secret_from_env(PASSWORD_VARIABLE)? {
            None if may_ask => self.ask_password(username)?,
            given => given,
        };
        let password = password.ok_or_else(|| {
            let node = &self.api.node;
            Error::other(format!(
                "not signed in to {node}; run `kithctl login {node}` at a terminal, or set {PASSWORD_VARIABLE}"
            ))
        })?;
        self.sign_in_by_password(username, &password).await
    }

    pub(super) fn ask_password(&self, username: &str) -> Result<Option<SecretString>, Error> {
        prompt::secret(&format!("Password for {username} at {}", self.api.node))
    }

    pub(super) async fn sign_in_by_password(
        &self,
        username: &str,
        password: &SecretString,
    ) -> Result<String, Error> {
        match self.send_password(username, password, None).await {
            Err(error) if error.has_code("second_factor_required") => {}
            outcome => return outcome,
        }
        for _ in 0..MAX_CODE_ASKS {
            let Some(code) = prompt::secret(&format!("One-time code for {username}"))? else {
                break;
            };
            match self
                .send_password(username, password, Some(code.expose_secret()))
                .await
            {
                Err(error) if error.has_code("invalid_credentials") => {
                    output::note(&error.to_string())
                }
                outcome => return outcome,
            }
        }
        Err(Error::other(format!(
            "{} needs a one-time code or a recovery code for {username}",
            self.api.node
        )))
    }

    /// Tries the password once, without prompting for anything.
    pub(super) async fn send_password(
        &self,
        username: &str,
        password: &SecretString,
        code: Option<&str>,
    ) -> Result<String, Error> {
        let body =
            json!({ "username": username, "password": password.expose_secret(), "code": code });
        self.cookie_of(&self.api.post_repeatable("/api/auth/login", &body).await?)
    }

    pub(super) async fn sign_in_by_kerberos(&self) -> Result<String, Error> {
        let header = kerberos::authorization(self.api.node.as_url())
            .await
            .map_err(|cause| Error::other(format!("cannot sign in by Kerberos: {cause}")))?;
        let api = self.api.with(Credential::Negotiate(header));
        self.cookie_of(&api.get("/api/auth/negotiate").await?)
    }

    pub(super) fn save(&self, cookie: &str, make_current: bool) -> Result<(), Error> {
        let node = self.api.node.to_string();
        let session = Session {
            method: self.method.clone(),
            cookie: cookie.to_owned(),
            ca_cert: self.ca_cert.clone(),
        };
        Saved::change(|saved| {
            if make_current {
                saved.current = Some(node.clone());
            }
            // Running one command as another user does not change the default user.
            if make_current
                || saved
                    .sessions
                    .get(&node)
                    .is_none_or(|old| old.method == session.method)
            {
                saved.sessions.insert(node, session);
            }
        })
    }

    fn cookie_of(&self, reply: &Reply) -> Result<String, Error> {
        reply
            .cookie()
            .ok_or_else(|| self.api.not_kith("signing in set no cookie"))
    }
}

fn http_client(node: &NodeUrl, ca_cert: Option<&Path>) -> Result<reqwest::Client, Error> {
    let roots = ca_cert.map(read_pem).transpose()?;
    let builder = tls::http_client(roots.as_deref().map(Vec::as_slice))
        .map_err(|cause| Error::other(format!("--ca-cert: {cause}")))?
        .user_agent(concat!("kithctl/", env!("CARGO_PKG_VERSION")))
        .timeout(REQUEST_TIMEOUT);
    let builder = if node.is_loopback() {
        builder.no_proxy()
    } else {
        builder
    };
    builder
        .build()
        .map_err(|cause| Error::other(format!("cannot set up HTTP: {cause}")))
}
