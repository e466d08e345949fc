//! The userinfo endpoint (OIDC Core, 5.3), a protected resource by RFC 6750, 8705 and 9449.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};

use crate::access::claims;
use crate::cluster::Cluster;
use crate::crypto::jwt::Algorithm;
use crate::crypto::tls::PeerCertificate;
use crate::oauth::client_auth::{Authenticator, dpop};
use crate::oauth::tokens::verify::{ValidToken, Verifier};
use crate::oauth::wire::error::{OAuthError, Result, json};
use crate::oauth::wire::params::Call;
use crate::oauth::wire::routes;

pub(super) struct Userinfo {
    pub(super) cluster: Cluster,
    pub(super) authenticator: Authenticator,
    pub(super) verifier: Verifier,
}

impl Userinfo {
    pub(super) fn route(self) -> MethodRouter {
        get(userinfo).post(userinfo).with_state(Arc::new(self))
    }
}

async fn userinfo(State(endpoint): State<Arc<Userinfo>>, call: Call) -> Response {
    let answer = match presented(&call) {
        Ok(Some(token)) => endpoint.claims(&call, &token).await,
        // RFC 6750, 3.1: a request that did not try is challenged, and told of no error.
        Ok(None) => {
            let challenge = format!("Bearer realm=\"kith\", DPoP {}", algorithms());
            return (
                StatusCode::UNAUTHORIZED,
                [
                    (header::WWW_AUTHENTICATE, &*challenge),
                    (header::CACHE_CONTROL, "no-store"),
                ],
            )
                .into_response();
        }
        Err(error) => Err(error),
    };
    answer.unwrap_or_else(|error| challenge(&call, error).into_response())
}

/// Never from the query, where it would be logged (RFC 9700, 4.3.2).
fn presented(call: &Call) -> Result<Option<String>> {
    let in_header = call.authorization("Bearer").or(call.authorization("DPoP"));
    let has_form = call.is_post() && call.has_content_type("application/x-www-form-urlencoded");
    let form = has_form.then(|| call.form()).transpose()?;
    match (
        in_header,
        form.as_ref().and_then(|form| form.get("access_token")),
    ) {
        (Some(_), Some(_)) => Err(OAuthError::invalid_request(
            "the token must be sent one way only",
        )),
        (header, body) => Ok(header.or(body).map(str::to_owned)),
    }
}

impl Userinfo {
    async fn claims(&self, call: &Call, text: &str) -> Result<Response> {
        let invalid =
            || OAuthError::invalid_token("the access token is expired, revoked or not valid");
        let valid = self.verifier.valid(text).await?.ok_or_else(invalid)?;
        self.check_holder(call, text, &valid).await?;
        let Some(user) = valid.admitted.user().filter(|_| valid.has_scope("openid")) else {
            return Err(OAuthError::insufficient_scope(
                "this needs a user's token with the scope openid",
            ));
        };
        let (token, client) = (&valid.token, valid.admitted.client());
        let mut claims = claims::about(user, client, &valid.scope(), &token.basis.userinfo);
        claims.insert("sub".into(), token.claims.sub.as_str().into());
        Ok(json(&claims))
    }

    async fn check_holder(&self, call: &Call, text: &str, valid: &ValidToken) -> Result<()> {
        let bound_to = &valid.token.claims.cnf;
        let peer = call.head.extensions.get::<PeerCertificate>();
        if bound_to.certificate.is_some()
            && bound_to.certificate != peer.map(PeerCertificate::thumbprint)
        {
            return Err(OAuthError::invalid_token(
                "the token is bound to another certificate",
            ));
        }
        match (&bound_to.jkt, call.authorization("DPoP")) {
            (None, None) => Ok(()),
            (None, Some(_)) => Err(OAuthError::invalid_token(
                "the token is not bound to a DPoP key",
            )),
            (Some(_), None) => Err(OAuthError::invalid_token(
                "the token must be sent with the DPoP scheme",
            )),
            (Some(key), Some(_)) => {
                self.authenticator.ration(call, valid.admitted.client())?;
                match dpop::proven_key(&self.cluster, call, routes::USERINFO, Some(text)).await? {
                    None => Err(OAuthError::invalid_dpop_proof("the DPoP proof is missing")),
                    Some(proven) if proven == *key => Ok(()),
                    Some(_) => Err(OAuthError::invalid_token(
                        "the token is bound to another DPoP key",
                    )),
                }
            }
        }
    }
}

/// RFC 6750, 3 and RFC 9449, 7.1.
fn challenge(call: &Call, mut error: OAuthError) -> OAuthError {
    if error.is_temporary() {
        return error;
    }
    if error.code == "invalid_dpop_proof" {
        error = error.with_status(StatusCode::UNAUTHORIZED);
    }
    let details = format!(
        "error=\"{}\", error_description=\"{}\"",
        error.code,
        error.description()
    );
    error.with_challenge(&match call.authorization("DPoP") {
        Some(_) => format!("DPoP {details}, {}", algorithms()),
        None => format!("Bearer {details}"),
    })
}

fn algorithms() -> String {
    format!("algs=\"{}\"", Algorithm::ALL.map(Algorithm::name).join(" "))
}
