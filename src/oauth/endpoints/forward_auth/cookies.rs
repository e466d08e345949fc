//! The two cookies that an application's host holds: the pass, and the secret that ties a sign-in
//! to the browser that began it.

use axum::http::{HeaderMap, header};
use cookie::time::Duration;
use cookie::{Cookie, SameSite};

use super::applications::Application;
use crate::oauth::tokens::pkce;

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Pass,
    Verifier,
}

/// Several cookies can arrive under one name, if a sibling host has set one for the whole domain.
const MAX_TRIED: usize = 4;

impl Application {
    pub(super) fn cookies(&self, kind: Kind, headers: &HeaderMap) -> Vec<String> {
        let name = self.cookie_name(kind);
        let lines = headers.get_all(header::COOKIE).iter();
        // The application's own cookies share the header, and may hold any bytes.
        let lines = lines.map(|line| String::from_utf8_lossy(line.as_bytes()).into_owned());
        let own = lines
            .flat_map(Cookie::split_parse)
            .flatten()
            .filter(|cookie| cookie.name() == name);
        own.map(|cookie| cookie.value().to_owned())
            .take(MAX_TRIED)
            .collect()
    }

    /// Without a lifetime it lasts until the browser closes.
    pub(super) fn set_cookie(&self, kind: Kind, value: &str, lifetime_secs: Option<u64>) -> String {
        let path = if self.path.is_empty() {
            "/"
        } else {
            &self.path
        };
        let mut cookie = Cookie::build((self.cookie_name(kind), value))
            .path(path)
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(self.is_https())
            .build();
        cookie.set_max_age(lifetime_secs.map(|secs| Duration::seconds(secs.cast_signed())));
        cookie.to_string()
    }

    /// Each application has its own cookie names, because browsers share cookies between the ports
    /// of a host, and send those of parent paths too.
    fn cookie_name(&self, kind: Kind) -> String {
        let prefix = match (self.is_https(), self.path.is_empty()) {
            (true, true) => "__Host-",
            (true, false) => "__Secure-",
            (false, _) => "",
        };
        let kind = match kind {
            Kind::Pass => "pass",
            Kind::Verifier => "verifier",
        };
        format!("{prefix}kith_{kind}_{:.8}", pkce::digest(&self.base()))
    }

    fn is_https(&self) -> bool {
        self.origin.starts_with("https:")
    }
}
