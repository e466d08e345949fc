//! Single sign-on with a Kerberos ticket (SPNEGO, RFC 4559).

use axum::{
    http::{HeaderMap, HeaderValue, StatusCode, header::WWW_AUTHENTICATE},
    response::Response,
};

use crate::{
    directory::{Directory, SignInError, SignedIn},
    kerberos::{self, Accepted},
};

/// `None` if the request offers no ticket.
pub(crate) async fn attempt(
    directory: &Directory,
    headers: &HeaderMap,
) -> Result<Option<(SignedIn, Accepted)>, SignInError> {
    let (Some(kerberos), true) = (directory.kerberos(), directory.has_ipa()) else {
        return Ok(None);
    };
    let Some(token) = kerberos::negotiate_token(headers) else {
        return Ok(None);
    };
    let ticket = kerberos.accept(token).await.map_err(|error| {
        let cause = error.to_string();
        if error.is_unavailable() {
            tracing::warn!(
                ?cause,
                "cannot check Kerberos tickets; `kith check` says why"
            );
        } else {
            tracing::info!(?cause, "a Kerberos ticket was refused");
        }
        // The password form does not need what has failed here.
        SignInError::Refused
    })?;
    let signed_in = directory.sign_in_by_ticket(&ticket.principal).await?;
    Ok(Some((signed_in, ticket)))
}

/// Invites a ticket. A browser that has none shows the body, so that should be the sign-in form.
pub(crate) fn challenge(directory: &Directory, response: &mut Response) {
    if directory.has_ipa() {
        *response.status_mut() = StatusCode::UNAUTHORIZED;
        response
            .headers_mut()
            .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Negotiate"));
    }
}
