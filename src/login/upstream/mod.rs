//! Signing in at the external provider that FreeIPA links a user to.
//!
//! The attempt waits in a sealed cookie, so any node can take the answer, and only from the browser
//! that asked.

mod protocol;

use axum::{
    Router,
    extract::{Path, Query, State},
    http::{HeaderMap, HeaderName, StatusCode, header},
    response::{AppendHeaders, IntoResponse, Redirect, Response},
    routing::get,
};
use cookie::{Cookie, SameSite, time::Duration};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::{
    ApiError, Identity, Login, Refusal, Visitor,
    carried::{self, STEP_MS},
    demand::{Carried, Demand},
};
use crate::{
    config::{self, Issuer},
    crypto::{hash, tls},
    directory::{Provider, SignInError},
};
use protocol::{Failure, Secrets, Upstream};

const PURPOSE: &str = "upstream sign-in";
const ROUTE: &str = "/ui/login/upstream";
/// A browser keeps 4096 bytes of a cookie, and the way back to an application can be longer.
const COOKIE_PART_BYTES: usize = 3_500;

#[derive(Serialize, Deserialize)]
struct Attempt {
    provider: String,
    secrets: Secrets,
    carried: Carried,
}

#[derive(Deserialize)]
struct Answer {
    #[serde(default)]
    state: String,
    code: Option<String>,
    iss: Option<String>,
    error: Option<String>,
}

pub(super) fn routes() -> Router<Login> {
    Router::new().route(&format!("{ROUTE}/{{provider}}"), get(returned))
}

/// Sends the browser to the provider of `username`.
pub(super) async fn begin(
    login: &Login,
    username: &str,
    demand: &Demand,
) -> Result<Response, ApiError> {
    let provider = login
        .directory
        .provider_for(username)
        .await?
        .ok_or(Refusal::Credentials)?;
    let max_age_secs = demand.wants.age_limit_secs();
    // The user would come back no fresher, and be asked to sign in again without end.
    if max_age_secs.is_some() && provider.issuer.is_none() {
        return Err(ApiError::forbidden(format!(
            "This needs a recent sign-in, and {} does not say when you signed in. \
             Ask your administrator to give that provider an issuer URL.",
            provider.name
        )));
    }
    let now_secs = login.cluster.store().now_ms() / 1000;
    let secrets = Secrets::new(now_secs, max_age_secs);
    let upstream = upstream(login, &provider)?;
    let url = upstream.authorization_url(&secrets).await;
    let url = url.map_err(|failure| went_wrong(&provider, &failure))?;

    let state = secrets.state.clone();
    let attempt = Attempt {
        provider: provider.name.clone(),
        secrets,
        carried: demand.carried.clone(),
    };
    let sealed = carried::seal(&login.cluster, PURPOSE, STEP_MS, &attempt)?;
    let parts = sealed
        .as_bytes()
        .chunks(COOKIE_PART_BYTES)
        .map(String::from_utf8_lossy);
    let cookies = set_parts(&login.config.get().server.issuer, &state, parts, STEP_MS);
    Ok((cookies, Redirect::to(url.as_str())).into_response())
}

async fn returned(
    State(login): State<Login>,
    visitor: Visitor,
    Path(name): Path<String>,
    Query(answer): Query<Answer>,
) -> Result<Response, ApiError> {
    let issuer = login.config.get().server.issuer.clone();
    let parts = sent_parts(&issuer, &answer.state, &visitor.headers);
    let cleared = set_parts(&issuer, &answer.state, parts.iter().map(|_| ""), 0);
    let attempt = carried::open::<Attempt>(&login.cluster, PURPOSE, &parts.concat()).await?;
    // Each provider answers at a route of its own, so none can pass for another (RFC 9700 4.4.2).
    let is_awaited = |attempt: &Attempt| {
        attempt.provider == name
            && hash::equal(attempt.secrets.state.as_bytes(), answer.state.as_bytes())
    };
    let attempt = attempt.filter(is_awaited).ok_or_else(|| {
        ApiError::bad_request(
            "This sign-in has lapsed, or began in another browser. \
             Go back to the application and start again.",
        )
    })?;

    let demand = login.resume_demand(attempt.carried).await?;
    let response = match identify(&login, &visitor, &name, &attempt.secrets, answer).await {
        Ok(identity) => login.finish(&visitor, identity, &demand).await?,
        Err(error) => super::views::password(&login, &demand, "", Some(&error)).into_response(),
    };
    Ok((cleared, response).into_response())
}

async fn identify(
    login: &Login,
    visitor: &Visitor,
    name: &str,
    secrets: &Secrets,
    answer: Answer,
) -> Result<Identity, ApiError> {
    let provider = login
        .directory
        .provider(name)
        .await?
        .ok_or(Refusal::Credentials)?;
    // RFC 9207.
    let is_from_another =
        answer.iss.is_some() && provider.issuer.is_some() && answer.iss != provider.issuer;
    let Some(code) = answer.code.filter(|_| !is_from_another) else {
        tracing::info!(provider = ?name, error = ?answer.error, iss = ?answer.iss, "a provider signed nobody in");
        return Err(ApiError::forbidden(format!(
            "{name} did not sign you in. You can try again."
        )));
    };
    let subject = upstream(login, &provider)?.subject(secrets, code).await;
    let (subject, auth_time) = subject.map_err(|failure| went_wrong(&provider, &failure))?;
    match login
        .directory
        .sign_in_by_provider(&provider, &subject)
        .await
    {
        Ok(signed_in) => Ok(Identity {
            auth_time,
            ..Identity::vouched(login.cluster.store(), signed_in)
        }),
        Err(SignInError::Unavailable(cause)) => Err(cause.into()),
        Err(_) => {
            let reason = format!("no active user is linked to {subject:?} at {name:?}");
            login.failures.record(visitor, None, &reason).await;
            Err(ApiError::forbidden(format!(
                "Your account at {name} is not linked to an active account here. \
                 Use another, or ask your administrator."
            )))
        }
    }
}

/// Made for each use, so that a reloaded `ca_file` counts at once.
fn upstream<'a>(login: &Login, provider: &'a Provider) -> Result<Upstream<'a>, ApiError> {
    let config = login.config.get();
    let extra_roots = config.tls.as_ref().and_then(|tls| tls.ca_file.as_deref());
    let extra_roots = extra_roots
        .map(config::read_pem)
        .transpose()
        .map_err(ApiError::internal)?;
    let http = tls::http_client(extra_roots.as_ref().map(|pem| pem.as_slice()));
    let route = format!(
        "{ROUTE}/{}",
        utf8_percent_encode(&provider.name, NAME_IN_PATH)
    );
    Ok(Upstream {
        provider,
        redirect_uri: config
            .server
            .issuer
            .url(&route)
            .parse()
            .map_err(ApiError::internal)?,
        http: http
            .map_err(ApiError::internal)?
            .build()
            .map_err(ApiError::internal)?,
    })
}

const NAME_IN_PATH: &percent_encoding::AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

fn went_wrong(provider: &Provider, failure: &Failure) -> ApiError {
    tracing::warn!(provider = ?provider.name, cause = ?failure.to_string(), "an upstream sign-in failed");
    let text = format!(
        "Signing in at {} did not work. Try again, and tell your administrator if it goes on.",
        provider.name
    );
    ApiError::new(StatusCode::BAD_GATEWAY, "upstream_failed", text)
}

/// Named after the attempt, so that two tabs do not disturb each other.
fn part_name(issuer: &Issuer, state: &str, index: usize) -> String {
    let prefix = if issuer.is_https() { "__Secure-" } else { "" };
    let tag: String = state
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .take(8)
        .collect();
    format!("{prefix}kith_upstream_{tag}_{index}")
}

fn set_parts(
    issuer: &Issuer,
    state: &str,
    parts: impl Iterator<Item = impl AsRef<str>>,
    lifetime_ms: u64,
) -> AppendHeaders<Vec<(HeaderName, String)>> {
    let cookies = parts.enumerate().map(|(index, part)| {
        let cookie = Cookie::build((part_name(issuer, state, index), part.as_ref()))
            .path(format!("{}{ROUTE}", issuer.path()))
            .http_only(true)
            .secure(issuer.is_https())
            .same_site(SameSite::Lax)
            .max_age(Duration::milliseconds(lifetime_ms.cast_signed()));
        (header::SET_COOKIE, cookie.to_string())
    });
    AppendHeaders(cookies.collect())
}

fn sent_parts(issuer: &Issuer, state: &str, headers: &HeaderMap) -> Vec<String> {
    let sent: Vec<_> = super::cookie::all(headers).collect();
    let part = |index| {
        let name = part_name(issuer, state, index);
        Some(
            sent.iter()
                .find(|cookie| cookie.name() == name)?
                .value()
                .to_owned(),
        )
    };
    (0..).map_while(part).collect()
}
