//! `--kerberos`: signing in with the caller's own ticket.

use axum::http::HeaderValue;
use url::Url;

/// The `Authorization` header for the node at `url`.
pub(crate) async fn authorization(url: &Url) -> Result<HeaderValue, String> {
    let host = url
        .domain()
        .ok_or_else(|| format!("Kerberos needs the node's host name, which {url} does not give"))?;
    crate::kerberos::authorization(host)
        .await
        .map_err(|error| match crate::kerberos::IS_BUILT {
            true => format!("{error}. `klist` shows your tickets, and `kinit` gets one"),
            false => error.to_string(),
        })
}
