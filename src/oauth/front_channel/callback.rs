//! Where an authorization ends in forward auth: a URL of the application that Kith itself answers,
//! and the code that the browser takes there.

use serde::{Deserialize, Serialize};
use url::Url;

use crate::login::Session;
use crate::oauth::tokens::grant::AuthorizationCode;
use crate::oauth::tokens::sealed::Sealed;
use crate::state::client::Client;

/// Follows the application's base URL.
pub(crate) const CALLBACK_PATH: &str = "/.kith/callback";

/// An authorization code for the callback. It is sealed for its own purpose, so the token endpoint
/// does not accept it.
#[derive(Serialize, Deserialize)]
pub(crate) struct CallbackCode {
    #[serde(rename = "c")]
    pub(crate) code: AuthorizationCode,
    #[serde(rename = "e")]
    pub(crate) session_expires_at_ms: u64,
}

impl Sealed for CallbackCode {
    const PURPOSE: &'static str = "forward-auth code";
}

impl CallbackCode {
    pub(crate) fn new(code: AuthorizationCode, session: &Session) -> Self {
        Self {
            code,
            session_expires_at_ms: session.expires_at_ms,
        }
    }
}

pub(crate) fn is_callback_of(client: &Client, uri: &str) -> bool {
    let urls = client.forward_auth_urls.iter();
    urls.filter_map(|url| Url::parse(url).ok()).any(|base| {
        let (origin, path) = split_base_url(&base);
        format!("{origin}{path}{CALLBACK_PATH}") == uri
    })
}

/// The origin of one of a client's `forward_auth_urls`, and its path without a trailing slash.
pub(crate) fn split_base_url(base: &Url) -> (String, &str) {
    (
        base.origin().ascii_serialization(),
        base.path().trim_end_matches('/'),
    )
}
