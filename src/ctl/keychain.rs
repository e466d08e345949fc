//! The passwords and cookies collected during one bootstrap, so that the operator is prompted as
//! seldom as possible.

use secrecy::SecretString;

use super::connect::{PASSWORD_VARIABLE, Target};
use super::error::Error;
use super::output;
use super::saved::Method;
use crate::config::secret_from_env;

const MAX_ASKS: usize = 3;

pub(super) struct Keychain {
    /// The one that worked last is in front.
    passwords: Vec<Password>,
    cookies: Vec<String>,
}

struct Password {
    secret: SecretString,
    /// The first node that accepted it.
    owner: Option<String>,
}

impl Keychain {
    pub(super) fn from_environment() -> Result<Self, Error> {
        let given = secret_from_env(PASSWORD_VARIABLE)?.map(|secret| Password {
            secret,
            owner: None,
        });
        Ok(Self {
            passwords: given.into_iter().collect(),
            cookies: Vec::new(),
        })
    }

    /// Gets a session on `target`. It tries the cookies from other nodes before a password, because
    /// a one-time code can be used only once in the whole cluster.
    pub(super) async fn cookie_for(
        &mut self,
        target: &Target,
        node_id: &str,
    ) -> Result<String, Error> {
        for cookie in &self.cookies {
            if target.accepts(cookie).await? {
                return Ok(cookie.clone());
            }
        }
        let cookie = match &target.method {
            Method::Kerberos => target.sign_in_by_kerberos().await?,
            Method::Password { username } => self.try_passwords(target, node_id, username).await?,
        };
        self.cookies.push(cookie.clone());
        Ok(cookie)
    }

    async fn try_passwords(
        &mut self,
        target: &Target,
        node_id: &str,
        username: &str,
    ) -> Result<String, Error> {
        let url = &target.api.node;
        for (index, password) in self.passwords.iter_mut().enumerate() {
            if let Some(cookie) = password.attempt(target, node_id, username).await? {
                self.passwords.swap(0, index);
                return Ok(cookie);
            }
        }
        for asked in 0..MAX_ASKS {
            if asked > 0 || !self.passwords.is_empty() {
                output::note(&format!("{url} has another password for {username}."));
            }
            let Some(secret) = target.ask_password(username)? else {
                break;
            };
            let mut password = Password {
                secret,
                owner: None,
            };
            if let Some(cookie) = password.attempt(target, node_id, username).await? {
                self.passwords.insert(0, password);
                return Ok(cookie);
            }
        }
        Err(Error::other(format!(
            "no password for {username} was accepted by {url}; set {PASSWORD_VARIABLE}, or type \
             it when asked"
        )))
    }

    /// If the nodes had different passwords, names the node whose password `target` accepts now.
    pub(super) async fn surviving_password(&mut self, target: &Target) -> Option<&str> {
        self.passwords.retain(|password| password.owner.is_some());
        let (Method::Password { username }, 2..) = (&target.method, self.passwords.len()) else {
            return None;
        };
        for password in &self.passwords {
            match target.send_password(username, &password.secret, None).await {
                Ok(cookie) => self.cookies.push(cookie),
                Err(error) if error.has_code("second_factor_required") => {}
                Err(_) => continue,
            }
            return password.owner.as_deref();
        }
        None
    }

    pub(super) async fn end_sessions_but(&self, kept: &str, target: &Target) {
        for cookie in self.cookies.iter().filter(|cookie| *cookie != kept) {
            // Errors are ignored: most of these cookies were sealed with a key that is no longer
            // accepted, and the rest expire by themselves.
            let _ = target.with_cookie(cookie).logout().await;
        }
    }
}

impl Password {
    /// The cookie, or `None` if this is not the node's password.
    async fn attempt(
        &mut self,
        target: &Target,
        node_id: &str,
        username: &str,
    ) -> Result<Option<String>, Error> {
        match target.sign_in_by_password(username, &self.secret).await {
            Ok(cookie) => {
                self.owner.get_or_insert_with(|| node_id.to_owned());
                Ok(Some(cookie))
            }
            Err(error) if error.has_code("invalid_credentials") => Ok(None),
            Err(error) => Err(error),
        }
    }
}
