//! Creates access tokens, ID tokens and refresh tokens. The caller must have made every check.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::access_rights::AccessRights;
use super::grant::{Grant, RefreshToken};
use super::sealed::Sealed;
use crate::access::{SubjectMapper, claims};
use crate::cluster::{Cluster, TokenKeys};
use crate::config::Live;
use crate::crypto::jwt::Algorithm;
use crate::crypto::random;
use crate::directory::User;
use crate::oauth::wire::error::Result;
use crate::state::access_token::{self, AccessClaims, Confirmation, KithClaim, TokenContext};
use crate::state::client::Client;

pub(crate) const ID_TOKEN_TYPE: &str = "JWT";

#[derive(Clone)]
pub(crate) struct TokenMinter {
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

/// All that is needed to mint tokens under a user's grant.
pub(crate) struct MintRequest<'a> {
    pub(crate) client: &'a Client,
    pub(crate) user: &'a User,
    pub(crate) subject_mapper: &'a SubjectMapper,
    pub(crate) grant: &'a Grant,
    /// The grant's rights, or the part of them that the client asked for.
    pub(crate) access: &'a AccessRights,
    pub(crate) confirmation: &'a Confirmation,
    pub(crate) nonce: Option<&'a str>,
    /// The generation of the new refresh token, or `None` to issue no refresh token.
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

/// The real id of a session, sealed into the ID token of a pairwise client. That token's `sid` is a
/// hash, so a logout without the session cookie needs this to find the session.
#[derive(Serialize, Deserialize)]
pub(crate) struct SessionId(pub(crate) String);

impl Sealed for SessionId {
    const PURPOSE: &'static str = "ID token session";
}

impl Sealed for TokenContext {
    const PURPOSE: &'static str = "access token basis";
}

impl TokenMinter {
    pub(crate) async fn tokens(&self, request: &MintRequest<'_>) -> Result<TokenResponse> {
        let claims = self.user_claims(request)?;
        let mut response = self.access_token(&claims).await?;
        if request.access.has("openid") {
            response.id_token = Some(
                self.id_token(request, &claims, &response.access_token)
                    .await?,
            );
        }
        let now_ms = self.cluster.store().now_ms();
        let idle_ms = self.config.get().tokens.refresh_token_ttl * 1000;
        let expires_at_ms = request.grant.ends_at_ms.min(now_ms + idle_ms);
        if let Some(generation) = request.generation.filter(|_| expires_at_ms > now_ms) {
            let bound_to = request
                .client
                .is_public()
                .then(|| request.confirmation.clone());
            let token = RefreshToken {
                grant: request.grant.clone(),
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

    pub(crate) fn user_claims(&self, request: &MintRequest<'_>) -> Result<AccessClaims> {
        let MintRequest {
            client,
            grant,
            access,
            ..
        } = *request;
        let context = TokenContext {
            dependencies: grant.dependencies(),
            parents: Vec::new(),
            userinfo: access.userinfo_claims.clone(),
        };
        // A grant can outlive its issuer, if that node was removed or renamed.
        let config = self.config.get();
        let issuer = Some(grant.issuer.as_str()).filter(|own| self.cluster.is_member_issuer(own));
        let issuer = issuer.unwrap_or(config.server.issuer.as_str());
        Ok(AccessClaims {
            sub: request.subject_mapper.subject(&request.user.sub),
            aud: access.audience(client),
            scope: access.scope.clone(),
            auth_time: Some(grant.auth_time),
            acr: Some(grant.acr().to_owned()),
            amr: grant.amr.clone(),
            cnf: request.confirmation.clone(),
            kith: self.kith_claim(context, request.subject_mapper)?,
            ..self.claims(client, issuer, grant.access_horizon_ms())
        })
    }

    pub(crate) fn kith_claim(
        &self,
        context: TokenContext,
        subject_mapper: &SubjectMapper,
    ) -> Result<KithClaim> {
        Ok(if subject_mapper.is_pairwise() {
            KithClaim::Sealed(context.seal(&self.cluster)?)
        } else {
            KithClaim::Plain(context)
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

    /// The algorithm that signs the client's ID tokens and logout tokens.
    pub(crate) fn algorithm_of(&self, client: &Client) -> Algorithm {
        (client.id_token_signed_response_alg).unwrap_or_else(|| self.keys.id_token_algorithm())
    }

    async fn id_token(
        &self,
        request: &MintRequest<'_>,
        access: &AccessClaims,
        access_token: &str,
    ) -> Result<String> {
        let MintRequest {
            client,
            grant,
            subject_mapper,
            ..
        } = *request;
        let algorithm = self.algorithm_of(client);
        let real_session_id = grant
            .authorized_under
            .session
            .clone()
            .filter(|_| subject_mapper.is_pairwise());
        let claims = IdToken {
            iss: &access.iss,
            sub: &access.sub,
            aud: client.id(),
            exp: access.exp,
            iat: access.iat,
            auth_time: grant.auth_time,
            acr: grant.acr(),
            amr: &grant.amr,
            sid: grant
                .authorized_under
                .session
                .as_deref()
                .map(|id| subject_mapper.session(id)),
            nonce: request.nonce,
            at_hash: algorithm.at_hash(access_token),
            kith: real_session_id
                .map(|id| SessionId(id).seal(&self.cluster))
                .transpose()?,
            user: claims::about(
                request.user,
                client,
                &access.scope,
                &request.access.id_token_claims,
            ),
        };
        Ok(self.keys.sign(algorithm, ID_TOKEN_TYPE, &claims).await?)
    }
}

pub(crate) fn token_type(confirmation: &Confirmation) -> &'static str {
    if confirmation.jkt.is_some() {
        "DPoP"
    } else {
        "Bearer"
    }
}
