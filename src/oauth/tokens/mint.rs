//! Makes the tokens. Whoever calls this has made every check already.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::access::Access;
use super::grant::{Grant, RefreshToken};
use super::sealed::Sealed;
use crate::access::{Names, claims};
use crate::cluster::{Cluster, TokenKeys};
use crate::config::Live;
use crate::crypto::jwt::Algorithm;
use crate::crypto::random;
use crate::directory::User;
use crate::oauth::wire::error::Result;
use crate::state::access_token::{self, AccessClaims, Basis, Confirmation, Private};
use crate::state::client::Client;

pub(crate) const ID_TOKEN_TYPE: &str = "JWT";

#[derive(Clone)]
pub(crate) struct Mint {
    pub(crate) cluster: Cluster,
    pub(crate) keys: TokenKeys,
    pub(crate) config: Live,
}

/// RFC 6749, 5.1.
#[derive(Serialize)]
pub(crate) struct TokenResponse {
    pub(crate) access_token: String,
    token_type: &'static str,
    expires_in: u64,
    #[serde(skip_serializing_if = "String::is_empty")]
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    id_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_expires_in: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) issued_token_type: Option<&'static str>,
}

/// One issue of tokens under a user's grant.
pub(crate) struct Issue<'a> {
    pub(crate) client: &'a Client,
    pub(crate) user: &'a User,
    pub(crate) names: &'a Names,
    pub(crate) grant: &'a Grant,
    /// The grant's, or a part of it.
    pub(crate) access: &'a Access,
    pub(crate) holder: &'a Confirmation,
    pub(crate) nonce: Option<&'a str>,
    /// Of the refresh token, if there is to be one.
    pub(crate) generation: Option<u64>,
}

/// OIDC Core, 2.
#[derive(Serialize)]
struct IdToken<'a> {
    iss: &'a str,
    sub: &'a str,
    aud: &'a str,
    exp: u64,
    iat: u64,
    auth_time: u64,
    acr: &'a str,
    amr: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    sid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nonce: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    at_hash: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    kith: Option<String>,
    #[serde(flatten)]
    user: Map<String, Value>,
}

/// The real id of a session, in the ID token of a pairwise client. Its `sid` cannot be turned back,
/// and a logout that comes without the cookie has nothing else to go by.
#[derive(Serialize, Deserialize)]
pub(crate) struct SessionId(pub(crate) String);

impl Sealed for SessionId {
    const PURPOSE: &'static str = "ID token session";
}

impl Sealed for Basis {
    const PURPOSE: &'static str = "access token basis";
}

impl Mint {
    pub(crate) async fn tokens(&self, issue: &Issue<'_>) -> Result<TokenResponse> {
        let claims = self.user_claims(issue)?;
        let mut response = self.access_token(&claims).await?;
        if issue.access.has("openid") {
            response.id_token = Some(
                self.id_token(issue, &claims, &response.access_token)
                    .await?,
            );
        }
        let now_ms = self.cluster.store().now_ms();
        let idle_ms = self.config.get().tokens.refresh_token_ttl * 1000;
        let expires_at_ms = issue.grant.ends_at_ms.min(now_ms + idle_ms);
        if let Some(generation) = issue.generation.filter(|_| expires_at_ms > now_ms) {
            let bound_to = issue.client.is_public().then(|| issue.holder.clone());
            let token = RefreshToken {
                grant: issue.grant.clone(),
                generation,
                expires_at_ms,
                bound_to: bound_to.unwrap_or_default(),
            };
            response.refresh_token = Some(token.seal(&self.cluster)?);
            // Rounded up, since some clients take 0 for "never".
            response.refresh_expires_in = Some((expires_at_ms - now_ms).div_ceil(1000));
        }
        Ok(response)
    }

    /// The claims that every access token of `client` has, issued now and ending by `horizon_ms`.
    pub(crate) fn claims(&self, client: &Client, issuer: &str, horizon_ms: u64) -> AccessClaims {
        let iat = self.cluster.store().now_ms() / 1000;
        AccessClaims {
            iss: issuer.to_owned(),
            iat,
            exp: (iat + self.config.get().tokens.access_token_ttl).min(horizon_ms / 1000),
            jti: random::id(),
            client_id: client.id().to_owned(),
            ..AccessClaims::default()
        }
    }

    pub(crate) fn user_claims(&self, issue: &Issue<'_>) -> Result<AccessClaims> {
        let Issue {
            client,
            grant,
            access,
            ..
        } = *issue;
        let basis = Basis {
            dependencies: grant.dependencies(),
            parents: Vec::new(),
            userinfo: access.userinfo_claims.clone(),
        };
        // A grant can outlive its issuer, if that node was removed or renamed.
        let config = self.config.get();
        let issuer = Some(grant.issuer.as_str()).filter(|own| self.cluster.is_member_issuer(own));
        let issuer = issuer.unwrap_or(config.server.issuer.as_str());
        Ok(AccessClaims {
            sub: issue.names.subject(&issue.user.sub),
            aud: access.audience(client),
            scope: access.scope.clone(),
            auth_time: Some(grant.auth_time),
            acr: Some(grant.acr().to_owned()),
            amr: grant.amr.clone(),
            cnf: issue.holder.clone(),
            kith: self.private(basis, issue.names)?,
            ..self.claims(client, issuer, grant.access_horizon_ms())
        })
    }

    pub(crate) fn private(&self, basis: Basis, names: &Names) -> Result<Private> {
        Ok(if names.are_pairwise() {
            Private::Sealed(basis.seal(&self.cluster)?)
        } else {
            Private::Plain(basis)
        })
    }

    pub(crate) async fn access_token(&self, claims: &AccessClaims) -> Result<TokenResponse> {
        Ok(TokenResponse {
            access_token: self.sign_access(claims).await?,
            token_type: token_type(&claims.cnf),
            expires_in: claims.exp.saturating_sub(claims.iat),
            scope: claims.scope.clone(),
            id_token: None,
            refresh_token: None,
            refresh_expires_in: None,
            issued_token_type: None,
        })
    }

    pub(crate) async fn sign_access(&self, claims: &(impl Serialize + Sync)) -> Result<String> {
        let algorithm = self.keys.access_token_algorithm();
        Ok(self
            .keys
            .sign(algorithm, access_token::TYPE, claims)
            .await?)
    }

    /// For its ID tokens and logout tokens.
    pub(crate) fn algorithm_of(&self, client: &Client) -> Algorithm {
        (client.id_token_signed_response_alg).unwrap_or_else(|| self.keys.id_token_algorithm())
    }

    async fn id_token(
        &self,
        issue: &Issue<'_>,
        access: &AccessClaims,
        access_token: &str,
    ) -> Result<String> {
        let Issue {
            client,
            grant,
            names,
            ..
        } = *issue;
        let algorithm = self.algorithm_of(client);
        let hidden = grant
            .origin
            .session
            .clone()
            .filter(|_| names.are_pairwise());
        let claims = IdToken {
            iss: &access.iss,
            sub: &access.sub,
            aud: client.id(),
            exp: access.exp,
            iat: access.iat,
            auth_time: grant.auth_time,
            acr: grant.acr(),
            amr: &grant.amr,
            sid: grant.origin.session.as_deref().map(|id| names.session(id)),
            nonce: issue.nonce,
            at_hash: algorithm.at_hash(access_token),
            kith: hidden
                .map(|id| SessionId(id).seal(&self.cluster))
                .transpose()?,
            user: claims::about(
                issue.user,
                client,
                &access.scope,
                &issue.access.id_token_claims,
            ),
        };
        Ok(self.keys.sign(algorithm, ID_TOKEN_TYPE, &claims).await?)
    }
}

pub(crate) fn token_type(holder: &Confirmation) -> &'static str {
    if holder.jkt.is_some() {
        "DPoP"
    } else {
        "Bearer"
    }
}
