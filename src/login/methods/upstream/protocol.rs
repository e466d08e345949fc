//! Kith as the client of another provider: OpenID Connect where FreeIPA's entry has an issuer, and
//! plain OAuth 2 with a user endpoint where it has none.

use std::{error::Error, time::Duration};

use axum::http::{self, header};
use http_body_util::{BodyExt, Limited};
use openidconnect::{
    AuthUrl, AuthorizationCode, ClientId, ClientSecret, CsrfToken, HttpRequest, HttpResponse,
    IssuerUrl, JsonWebKeySetUrl, Nonce, OAuth2TokenResponse, PkceCodeChallenge, PkceCodeVerifier,
    RedirectUrl, Scope, TokenResponse, TokenUrl,
    core::{
        CoreAuthPrompt, CoreAuthenticationFlow, CoreClient, CoreIdToken, CoreJsonWebKeySet,
        CoreJwsSigningAlgorithm, CoreProviderMetadata,
    },
};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use url::Url;

use crate::{
    crypto::{base64, random},
    directory::Provider,
    login::session::AuthTime,
};

const TIMEOUT: Duration = Duration::from_secs(8);
const CLOCK_SKEW_SECS: u64 = 30;
/// A provider has to give `auth_time` only if it is sent a `max_age`. Every sign-in meets this one.
const ANY_AGE: Duration = Duration::from_hours(10 * 365 * 24);
const MAX_BODY_BYTES: usize = 512 * 1024;

const ALGORITHMS: [CoreJwsSigningAlgorithm; 5] = [
    CoreJwsSigningAlgorithm::RsaSsaPkcs1V15Sha256,
    CoreJwsSigningAlgorithm::RsaSsaPssSha256,
    CoreJwsSigningAlgorithm::EcdsaP256Sha256,
    CoreJwsSigningAlgorithm::EcdsaP384Sha384,
    CoreJwsSigningAlgorithm::EdDsa,
];

type Claims = Map<String, Value>;

/// Why a sign-in at the provider failed. The text goes to the log, and not to the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct UpstreamError(String);

/// The `state`, nonce and PKCE verifier that bind the provider's response to one browser's request.
#[derive(Serialize, Deserialize)]
pub(crate) struct RequestSecrets {
    pub(crate) state: String,
    nonce: String,
    verifier: String,
    /// The user must have signed in at the provider after this Unix time.
    fresh_since_secs: Option<u64>,
    /// The `max_age` from which that time comes. Zero asks for a new sign-in.
    #[serde(default)]
    max_age_secs: u64,
}

pub(super) struct UpstreamClient<'a> {
    pub(super) provider: &'a Provider,
    pub(super) redirect_uri: Url,
    pub(super) http: reqwest::Client,
}

/// The endpoints in FreeIPA's entry for the provider. Missing ones come from discovery.
struct Endpoints {
    authorization: Url,
    token: Url,
    userinfo: Option<Url>,
    keys: Option<Url>,
}

impl RequestSecrets {
    pub(super) fn new(now_secs: u64, max_age_secs: Option<u64>) -> Self {
        Self {
            fresh_since_secs: max_age_secs.map(|secs| now_secs.saturating_sub(secs)),
            max_age_secs: max_age_secs.unwrap_or_default(),
            state: random::token(),
            nonce: random::token(),
            verifier: random::token(),
        }
    }

    fn max_age_secs(&self) -> Option<u64> {
        self.fresh_since_secs.map(|_| self.max_age_secs)
    }
}

impl UpstreamClient<'_> {
    pub(super) async fn authorization_url(
        &self,
        secrets: &RequestSecrets,
    ) -> Result<Url, UpstreamError> {
        let endpoint = self.endpoints().await?.authorization;
        let mut client = self.client(&endpoint, CoreJsonWebKeySet::default())?;
        if self.provider.issuer.is_none() {
            client = client.disable_openid_scope();
        }
        let client = client.set_auth_uri(AuthUrl::from_url(endpoint));
        let (state, nonce) = (secrets.state.clone(), secrets.nonce.clone());
        let verifier = PkceCodeVerifier::new(secrets.verifier.clone());
        let scopes = self.provider.scope.split_whitespace();
        let scopes = scopes.filter(|scope| *scope != "openid" || self.provider.issuer.is_none());
        let mut request = client
            .authorize_url(
                CoreAuthenticationFlow::AuthorizationCode,
                || CsrfToken::new(state),
                || Nonce::new(nonce),
            )
            .add_scopes(scopes.map(|scope| Scope::new(scope.to_owned())))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&verifier));
        let max_age = secrets.max_age_secs().map_or(ANY_AGE, Duration::from_secs);
        if max_age.is_zero() {
            request = request.add_prompt(CoreAuthPrompt::Login);
        }
        if self.provider.issuer.is_some() {
            request = request.set_max_age(max_age.min(ANY_AGE));
        }
        Ok(request.url().0)
    }

    /// Redeems the code. Returns the value of the claim that links the user to a FreeIPA account,
    /// and the time at which the user signed in.
    pub(super) async fn subject(
        &self,
        secrets: &RequestSecrets,
        code: String,
    ) -> Result<(String, AuthTime), UpstreamError> {
        let endpoints = self.endpoints().await?;
        let send = |request| send(self.http.clone(), request);
        let keys = match endpoints.keys.filter(|_| self.provider.issuer.is_some()) {
            Some(url) => CoreJsonWebKeySet::fetch_async(&JsonWebKeySetUrl::from_url(url), &send)
                .await
                .map_err(failed("fetching its keys"))?,
            None => CoreJsonWebKeySet::default(),
        };
        let client = self.client(&endpoints.token, keys)?;
        let client = client.set_token_uri(TokenUrl::from_url(endpoints.token));
        let tokens = client
            .exchange_code(AuthorizationCode::new(code))
            .set_pkce_verifier(PkceCodeVerifier::new(secrets.verifier.clone()))
            .request_async(&send)
            .await
            .map_err(failed("redeeming the code"))?;

        let (mut claims, mut auth_time) = (Claims::new(), AuthTime::Unknown);
        if self.provider.issuer.is_some() {
            let token = tokens
                .id_token()
                .ok_or_else(|| UpstreamError("it sent no ID token".into()))?;
            let verifier = client.id_token_verifier().set_allowed_algs(ALGORITHMS);
            let nonce = Nonce::new(secrets.nonce.clone());
            token
                .claims(&verifier, &nonce)
                .map_err(failed("checking the ID token"))?;
            claims =
                payload(token).ok_or_else(|| UpstreamError("its ID token is not JSON".into()))?;
            auth_time = auth_time_in(&claims, secrets)?;
        }
        let claim = self.provider.subject_claim.as_deref();
        if let (None, Some(endpoint)) = (find(&claims, claim), endpoints.userinfo) {
            let more = self
                .userinfo(&endpoint, tokens.access_token().secret())
                .await?;
            // Userinfo must name the same user as the ID token (OpenID Connect Core 5.3.2).
            if claims
                .get("sub")
                .is_some_and(|sub| more.get("sub") != Some(sub))
            {
                return Err(UpstreamError(
                    "userinfo and the ID token name different users".into(),
                ));
            }
            claims.extend(more);
        }
        Ok((subject_in(&claims, claim)?, auth_time))
    }

    async fn endpoints(&self) -> Result<Endpoints, UpstreamError> {
        let entry = self.provider;
        let given = [
            &entry.authorization_endpoint,
            &entry.token_endpoint,
            &entry.userinfo_endpoint,
            &entry.keys_endpoint,
        ];
        let mut urls = given.map(Option::clone);
        if let Some(issuer) = entry.issuer.clone().filter(|_| urls.contains(&None)) {
            let issuer = IssuerUrl::new(issuer).map_err(failed("reading its issuer"))?;
            let send = |request| send(self.http.clone(), request);
            let found = CoreProviderMetadata::discover_async(issuer, &send).await;
            let found = found.map_err(failed("discovery"))?;
            let discovered = [
                Some(found.authorization_endpoint().to_string()),
                found.token_endpoint().map(|url| url.to_string()),
                found.userinfo_endpoint().map(|url| url.to_string()),
                Some(found.jwks_uri().to_string()),
            ];
            for (url, discovered) in urls.iter_mut().zip(discovered) {
                *url = url.take().or(discovered);
            }
        }
        let [authorization, token, userinfo, keys] =
            urls.map(|url| url.as_deref().map(https).transpose());
        let missing =
            |option| UpstreamError(format!("its entry lacks an endpoint: ipa idp-mod {option}"));
        Ok(Endpoints {
            authorization: authorization?.ok_or_else(|| missing("--auth-uri"))?,
            token: token?.ok_or_else(|| missing("--token-uri"))?,
            userinfo: userinfo?,
            keys: keys?,
        })
    }

    /// The library requires an issuer even for plain OAuth 2, where it is unused. `any` stands in
    /// for it then.
    fn client(&self, any: &Url, keys: CoreJsonWebKeySet) -> Result<CoreClient, UpstreamError> {
        let issuer = self
            .provider
            .issuer
            .clone()
            .unwrap_or_else(|| any.to_string());
        let issuer = IssuerUrl::new(issuer).map_err(failed("reading its issuer"))?;
        let client = CoreClient::new(ClientId::new(self.provider.client_id.clone()), issuer, keys)
            .set_redirect_uri(RedirectUrl::from_url(self.redirect_uri.clone()));
        Ok(match &self.provider.client_secret {
            Some(secret) => {
                client.set_client_secret(ClientSecret::new(secret.expose_secret().into()))
            }
            None => client,
        })
    }

    async fn userinfo(&self, endpoint: &Url, access_token: &str) -> Result<Claims, UpstreamError> {
        let request = http::Request::get(endpoint.as_str())
            .header(header::AUTHORIZATION, format!("Bearer {access_token}"))
            .header(header::ACCEPT, "application/json")
            .body(Vec::new())
            .map_err(failed("using its access token"))?;
        let response = send(self.http.clone(), request).await?;
        if !response.status().is_success() {
            return Err(UpstreamError(format!(
                "{endpoint} answered {}",
                response.status()
            )));
        }
        serde_json::from_slice(response.body()).map_err(failed("reading userinfo"))
    }
}

fn auth_time_in(claims: &Claims, secrets: &RequestSecrets) -> Result<AuthTime, UpstreamError> {
    let secs = claims.get("auth_time").and_then(Value::as_u64);
    // The browser could have taken `prompt` or `max_age` out of the request.
    let is_too_old = |since| secs.unwrap_or(0).saturating_add(CLOCK_SKEW_SECS) < since;
    if secrets.fresh_since_secs.is_some_and(is_too_old) {
        return Err(UpstreamError(
            "its `auth_time` does not show a new sign-in, or one that meets `max_age`".into(),
        ));
    }
    Ok(secs.map_or(AuthTime::Unknown, |secs| AuthTime::Upstream {
        unix_ms: secs.saturating_mul(1000),
        met_max_age_secs: secrets.max_age_secs(),
    }))
}

/// Finds the claim `name`. If none is configured, it tries `sub` and then `id`, as SSSD does.
fn find<'a>(claims: &'a Claims, name: Option<&str>) -> Option<&'a Value> {
    match name {
        Some(name) => claims.get(name),
        None => claims.get("sub").or_else(|| claims.get("id")),
    }
}

fn subject_in(claims: &Claims, name: Option<&str>) -> Result<String, UpstreamError> {
    // At many providers anyone can claim any address, until it is verified.
    let unverified = claims
        .get("email_verified")
        .is_some_and(|flag| flag != true && flag != "true");
    if name == Some("email") && unverified {
        return Err(UpstreamError(
            "it has not verified the user's mail address".into(),
        ));
    }
    match find(claims, name) {
        Some(Value::String(text)) if !text.is_empty() => Ok(text.clone()),
        Some(Value::Number(number)) => Ok(number.to_string()),
        _ => Err(UpstreamError(format!(
            "it gave no claim {:?}",
            name.unwrap_or("sub")
        ))),
    }
}

/// All the claims of a token that has been verified, whatever their names.
fn payload(token: &CoreIdToken) -> Option<Claims> {
    serde_json::from_slice(&base64::decode(token.to_string().split('.').nth(1)?).ok()?).ok()
}

/// FreeIPA itself accepts no other scheme for a provider.
fn https(text: &str) -> Result<Url, UpstreamError> {
    let url = Url::parse(text).ok().filter(|url| url.scheme() == "https");
    url.ok_or_else(|| UpstreamError(format!("{text:?} is not an https URL")))
}

async fn send(http: reqwest::Client, request: HttpRequest) -> Result<HttpResponse, UpstreamError> {
    https(&request.uri().to_string())?;
    let mut request = reqwest::Request::try_from(request).map_err(failed("making a request"))?;
    *request.timeout_mut() = Some(TIMEOUT);
    let response = http.execute(request).await.map_err(failed("calling it"))?;
    let (parts, body) = http::Response::from(response).into_parts();
    let body = Limited::new(body, MAX_BODY_BYTES).collect().await;
    let body = body.map_err(|error| UpstreamError(format!("reading its answer: {error}")))?;
    Ok(HttpResponse::from_parts(parts, body.to_bytes().into()))
}

fn failed<E: Error>(step: &'static str) -> impl Fn(E) -> UpstreamError {
    move |error| {
        let causes = std::iter::successors(error.source(), |cause| (*cause).source());
        UpstreamError(causes.fold(format!("{step}: {error}"), |text, cause| {
            format!("{text}: {cause}")
        }))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn subject(claims: Value, name: Option<&str>) -> Option<String> {
        subject_in(claims.as_object().unwrap(), name).ok()
    }

    #[test]
    fn a_numeric_id_is_a_subject_and_an_empty_or_structured_one_is_not() {
        assert_eq!(subject(json!({ "id": 42 }), None).as_deref(), Some("42"));
        assert_eq!(
            subject(json!({ "sub": "a", "id": 42 }), None).as_deref(),
            Some("a")
        );
        for login in [json!(""), json!(null), json!(["a"]), json!(true)] {
            assert_eq!(
                subject(json!({ "sub": "a", "login": login }), Some("login")),
                None
            );
        }
    }
}
