//! DPoP: a client proves that it holds the key that its tokens are bound to (RFC 9449).

use serde::Deserialize;

use super::client_jwt::{self, LEEWAY_SECS};
use crate::cluster::Cluster;
use crate::crypto::jwt::{JwtError, Unverified, Verifier};
use crate::oauth::tokens::pkce;
use crate::oauth::wire::error::{OAuthError, Result};
use crate::oauth::wire::params::HttpRequest;

const HEADER: &str = "dpop";

#[derive(Deserialize)]
struct DpopProof {
    jti: String,
    htm: String,
    htu: String,
    iat: f64,
    ath: Option<String>,
}

pub(crate) fn is_offered(http_request: &HttpRequest) -> bool {
    http_request.head.headers.contains_key(HEADER)
}

/// The thumbprint of the key that the request proves, if it has a proof (RFC 9449, 4.3).
pub(crate) async fn proven_key(
    cluster: &Cluster,
    http_request: &HttpRequest,
    route: &str,
    access_token: Option<&str>,
) -> Result<Option<String>> {
    let refuse = |cause| Err(OAuthError::invalid_dpop_proof(cause));
    let mut headers = http_request.head.headers.get_all(HEADER).iter();
    let text = match (headers.next(), headers.next()) {
        (None, _) => return Ok(None),
        (Some(header), None) => header.to_str().unwrap_or_default(),
        (Some(_), Some(_)) => return refuse("there is more than one DPoP header"),
    };
    let (proof, thumbprint) = verified(text)?;
    if proof.htm != http_request.head.method.as_str() {
        return refuse("the proof is for another method");
    }
    if !names_route(cluster, &proof.htu, route) {
        return refuse("the proof is for another URL");
    }
    if (client_jwt::now_secs(cluster) - proof.iat).abs() > LEEWAY_SECS {
        return refuse("the proof is too old, or from the future");
    }
    if access_token.is_some_and(|token| proof.ath != Some(pkce::digest(token))) {
        return refuse("the proof is for another access token");
    }
    let valid_until_secs = proof.iat + LEEWAY_SECS;
    if !client_jwt::is_first_use(cluster, &thumbprint, &proof.jti, valid_until_secs).await? {
        return refuse("the proof was used before");
    }
    Ok(Some(thumbprint))
}

fn verified(text: &str) -> Result<(DpopProof, String)> {
    let invalid = |cause: JwtError| OAuthError::invalid_dpop_proof(cause.to_string());
    let jwt = Unverified::parse(text).map_err(invalid)?;
    let key = jwt.embedded_key().filter(|_| jwt.has_type("dpop+jwt"));
    let key = key.ok_or_else(|| {
        OAuthError::invalid_dpop_proof("the proof needs typ dpop+jwt and a jwk in its header")
    })?;
    let verifier = Verifier::new(key, jwt.algorithm()).map_err(invalid)?;
    let proof = jwt.verify(&verifier).map_err(invalid)?;
    Ok((proof, key.thumbprint().map_err(invalid)?))
}

/// The query and the fragment do not count (RFC 9449, 4.3).
fn names_route(cluster: &Cluster, htu: &str, route: &str) -> bool {
    let written = htu.split(['?', '#']).next().unwrap_or_default();
    client_jwt::is_our_url(cluster, written, route)
}
