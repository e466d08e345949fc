//! Dynamic client registration (RFC 7591 and OIDC Registration).
//!
//! A client may describe itself, but cannot grant itself anything. Only an administrator can let it
//! skip consent, or set its roles, access rules and resources.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, post};
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::cluster::Cluster;
use crate::config::{ClientAddr, Config, Live, RegistrationMode};
use crate::crypto::hash;
use crate::crypto::jwt::Algorithm;
use crate::oauth::client_auth::methods::auth_methods;
use crate::oauth::rate_limits::guesses::GuessLimiter;
use crate::oauth::rate_limits::quota::{self, Quota};
use crate::oauth::wire::error::{OAuthError, Result, json};
use crate::oauth::wire::outbound::{self, AllowedAddresses, Outbound};
use crate::oauth::wire::params::HttpRequest;
use crate::oauth::wire::routes;
use crate::state::audit;
use crate::state::client::{
    self, AuthMethod, ClientRecord, GrantType, InvalidClient, Metadata, SavedClient,
    SecretStrength, SubjectType,
};

const OPEN_REGISTRATIONS_PER_HOUR: u32 = 30;

/// The fields that a client may set. Any other is ignored (RFC 7591, 2).
const OWN_FIELDS: &str = "client_name client_uri logo_uri tos_uri policy_uri contacts software_id \
    software_version application_type redirect_uris scope grant_types response_types \
    token_endpoint_auth_method token_endpoint_auth_signing_alg jwks jwks_uri \
    tls_client_auth_subject_dn tls_client_auth_san_dns tls_client_auth_san_uri \
    tls_client_auth_san_ip tls_client_auth_san_email tls_client_certificate_bound_access_tokens \
    dpop_bound_access_tokens require_pushed_authorization_requests default_max_age \
    id_token_signed_response_alg subject_type sector_identifier_uri post_logout_redirect_uris \
    backchannel_logout_uri backchannel_logout_session_required";

/// These fields are refused. If they were ignored, the client would expect a protection that it
/// does not get.
const UNSUPPORTED_FIELDS: [&str; 3] = [
    "id_token_encrypted_response_alg",
    "userinfo_encrypted_response_alg",
    "userinfo_signed_response_alg",
];

pub(super) struct Registration {
    cluster: Cluster,
    outbound: Outbound,
    config: Live,
    by_address: Quota,
    guesses: GuessLimiter,
    /// Held while clients are counted and one is created, so that parallel requests cannot exceed
    /// `max_clients`.
    turn: tokio::sync::Mutex<()>,
}

impl Registration {
    pub(super) fn route(cluster: Cluster, outbound: Outbound, config: Live) -> MethodRouter {
        let by_address = Quota::new(OPEN_REGISTRATIONS_PER_HOUR, Duration::from_hours(1));
        let turn = tokio::sync::Mutex::default();
        post(register).with_state(Arc::new(Self {
            cluster,
            outbound,
            config,
            by_address,
            guesses: GuessLimiter::new(),
            turn,
        }))
    }

    fn admit(&self, http_request: &HttpRequest, config: &Config) -> Result<client::Registration> {
        match config.registration.mode {
            RegistrationMode::Off => {
                let refusal = OAuthError::registration_not_supported("registration is turned off");
                Err(refusal.with_status(StatusCode::NOT_FOUND))
            }
            RegistrationMode::Open if self.by_address.take(quota::network(http_request)) => {
                Ok(client::Registration::Open)
            }
            RegistrationMode::Open => Err(OAuthError::too_many(
                "too many registrations from this address",
            )),
            RegistrationMode::Token => {
                let digest = |token: &str| hash::sha256(token.as_bytes());
                let tokens = http_request
                    .authorization("Bearer")
                    .zip(config.secrets.registration_token.as_ref());
                if let Some((given, own)) = tokens {
                    let own = own.expose_secret();
                    let is_right = hash::equal(&digest(given), &digest(own));
                    if self.guesses.check(
                        http_request,
                        routes::REGISTER,
                        SecretStrength::of(own),
                        is_right,
                    )? {
                        return Ok(client::Registration::WithToken);
                    }
                }
                let refusal =
                    OAuthError::invalid_token("registration needs the initial access token");
                Err(refusal.with_challenge("Bearer error=\"invalid_token\""))
            }
        }
    }

    /// The sector's document must list the client's redirect URIs (OIDC Registration, 5). Otherwise
    /// a client could join any sector and learn its pairwise subjects.
    async fn check_sector(&self, metadata: &Metadata) -> Result<()> {
        let Some(url) = &metadata.sector_identifier_uri else {
            return Ok(());
        };
        // The error does not say why a fetch failed, because the caller could use that to probe our
        // network.
        let listed = self
            .outbound
            .get::<Vec<String>>(url, AllowedAddresses::PublicOnly)
            .await;
        let uris = &metadata.redirect_uris;
        if uris.is_empty()
            || !listed.is_ok_and(|listed| uris.iter().all(|uri| listed.contains(uri)))
        {
            let cause = "sector_identifier_uri must serve a JSON array with every redirect URI";
            return Err(OAuthError::invalid_client_metadata(cause));
        }
        Ok(())
    }

    async fn create(
        &self,
        http_request: &HttpRequest,
        metadata: Metadata,
        registration: client::Registration,
        max_clients: usize,
    ) -> Result<SavedClient> {
        let _turn = self.turn.lock().await;
        let all = self.cluster.store().all::<ClientRecord>();
        if all.iter().filter(|client| client.self_registered).count() >= max_clients {
            tracing::warn!(
                max_clients,
                "registration is full; delete clients or raise max_clients"
            );
            let refusal = OAuthError::access_denied("no more clients can be registered");
            return Err(refusal.with_status(StatusCode::FORBIDDEN));
        }
        let node_id = self.cluster.node_id().to_owned();
        let address = http_request
            .head
            .extensions
            .get::<ClientAddr>()
            .map(|address| address.0);
        let created = self.cluster.commit(move |txn| {
            client::register(txn, metadata, registration).inspect(
                |SavedClient { client, .. }| {
                    let event = audit::Event {
                        node_id: &node_id,
                        actor: client.id(),
                        action: "client.register",
                        target: client.id(),
                        address,
                        detail: client.name(),
                    };
                    audit::record(txn, event);
                },
            )
        });
        (created.await?.0).map_err(|cause| OAuthError::invalid_client_metadata(cause.to_string()))
    }
}

async fn register(
    State(endpoint): State<Arc<Registration>>,
    http_request: HttpRequest,
) -> Result<Response> {
    let config = endpoint.config.get();
    let registration = endpoint.admit(&http_request, &config)?;
    let metadata = metadata(&http_request, &config)?;
    check_policy(&metadata, &config).map_err(refusal)?;
    endpoint.check_sector(&metadata).await?;
    let written = endpoint
        .create(
            &http_request,
            metadata,
            registration,
            config.registration.max_clients,
        )
        .await?;
    tracing::info!(
        client = written.client.id(),
        name = written.client.name(),
        "a client registered itself"
    );
    Ok((StatusCode::CREATED, json(&description(written))).into_response())
}

fn metadata(http_request: &HttpRequest, config: &Config) -> Result<Metadata> {
    let mut fields: Map<String, Value> = serde_json::from_slice(&http_request.body)
        .map_err(|_| OAuthError::invalid_client_metadata("the body must be a JSON object"))?;
    // Libraries write null or "" for what their user left out.
    fields.retain(|_, value| !value.is_null() && *value != "");
    if let Some(name) = UNSUPPORTED_FIELDS
        .iter()
        .find(|name| fields.contains_key(**name))
    {
        return Err(refusal(InvalidClient::new(name, "is not supported")));
    }
    fields.retain(|name, _| is_own_field(name));
    let policy = &config.registration;
    keep_what_is_offered(&mut fields, policy.mode);
    let granted = Metadata {
        scopes: policy.scopes.clone(),
        resources: policy.resources.clone(),
        skip_consent: false,
        ..Metadata::default()
    };
    let mut metadata = granted.patched(&fields).map_err(refusal)?;
    metadata
        .scopes
        .retain(|scope| policy.scopes.contains(scope));
    Ok(metadata)
}

/// Drops the grant types and response types that Kith does not offer. Clients often list all that
/// they support, and the response tells them what they got (RFC 7591, 3.2.1). If nothing usable
/// would be left, the list is kept, so that a later check refuses it and names the cause.
fn keep_what_is_offered(fields: &mut Map<String, Value>, mode: RegistrationMode) {
    let is_public = fields.get("token_endpoint_auth_method") == Some(&json!(AuthMethod::None));
    let is_offered = |name: &Value| {
        GrantType::deserialize(name).is_ok_and(|grant| {
            is_self_service(grant, mode) && !(is_public && grant == GrantType::ClientCredentials)
        })
    };
    // The refresh grant is useless alone, because another grant must issue the first token.
    if let Some(Value::Array(grants)) = fields.get_mut("grant_types")
        && (grants.iter()).any(|name| is_offered(name) && name != GrantType::RefreshToken.as_str())
    {
        grants.retain(is_offered);
    }
    if let Some(Value::Array(types)) = fields.get_mut("response_types")
        && types.iter().any(|name| name == "code")
    {
        types.retain(|name| name == "code");
    }
}

/// Whether a client can have a grant without an administrator.
fn is_self_service(grant: GrantType, mode: RegistrationMode) -> bool {
    match grant {
        GrantType::AuthorizationCode | GrantType::RefreshToken | GrantType::DeviceCode => true,
        GrantType::ClientCredentials => mode == RegistrationMode::Token,
        GrantType::TokenExchange => false,
    }
}

fn check_policy(metadata: &Metadata, config: &Config) -> Result<(), InvalidClient> {
    let refuse = |field, cause| Err(InvalidClient::new(field, cause));
    if metadata.has_grant(GrantType::AuthorizationCode) && metadata.redirect_uris.is_empty() {
        return refuse("redirect_uris", "the code flow needs at least one");
    }
    let is_exposed =
        |uri: &String| uri.to_ascii_lowercase().starts_with("http:") && !client::is_loopback(uri);
    for (field, uris) in [
        ("redirect_uris", &metadata.redirect_uris),
        (
            "post_logout_redirect_uris",
            &metadata.post_logout_redirect_uris,
        ),
    ] {
        if uris.iter().any(is_exposed) {
            return refuse(field, "http is allowed only for a loopback address");
        }
    }
    let mode = config.registration.mode;
    if !(metadata.grant_types.iter()).all(|grant| is_self_service(*grant, mode)) {
        return refuse("grant_types", "only an administrator can allow this grant");
    }
    let methods = auth_methods(config);
    if (metadata.token_endpoint_auth_method).is_some_and(|method| !methods.contains(&method)) {
        return refuse("token_endpoint_auth_method", "is not offered");
    }
    // Each algorithm in use puts a key into everyone's JWKS, and some parsers know only these.
    let is_familiar = |algorithm: Algorithm| {
        matches!(
            algorithm,
            Algorithm::Rs256 | Algorithm::Ps256 | Algorithm::Es256
        ) || algorithm.name() == config.server.id_token_signing_algorithm
    };
    if !metadata
        .id_token_signed_response_alg
        .is_none_or(is_familiar)
    {
        return refuse(
            "id_token_signed_response_alg",
            "only an administrator can choose this one",
        );
    }
    // Anyone could copy such a registration, and would learn the subjects of the whole sector.
    if metadata.subject_type == SubjectType::Pairwise
        && metadata.sector_identifier_uri.is_some()
        && !metadata.is_confined()
    {
        return refuse(
            "sector_identifier_uri",
            "only an administrator can combine this with the device grant, \
             or with a loopback or private-scheme redirect URI",
        );
    }
    let fetched = [
        ("jwks_uri", &metadata.jwks_uri),
        ("sector_identifier_uri", &metadata.sector_identifier_uri),
        ("backchannel_logout_uri", &metadata.backchannel_logout_uri),
    ];
    match fetched
        .iter()
        .find(|(_, url)| !url.as_deref().is_none_or(outbound::may_be_public))
    {
        Some((field, _)) => refuse(field, "must be an https URL at a public address"),
        None => Ok(()),
    }
}

/// RFC 7591, 3.2.1.
fn description(SavedClient { client, secret }: SavedClient) -> Map<String, Value> {
    let mut fields = client.to_json();
    fields.retain(|name, _| is_own_field(name) || name.starts_with("client_id"));
    fields.insert("scope".into(), client.scopes.join(" ").into());
    let has_code_flow = client.has_grant(GrantType::AuthorizationCode);
    fields.insert(
        "response_types".into(),
        json!(has_code_flow.then_some("code").as_slice()),
    );
    (fields.entry("token_endpoint_auth_method")).or_insert(json!(AuthMethod::ClientSecretBasic));
    if let Some(secret) = secret {
        fields.insert("client_secret".into(), secret.into());
        fields.insert("client_secret_expires_at".into(), 0.into());
    }
    fields
}

fn is_own_field(name: &str) -> bool {
    OWN_FIELDS.split(' ').any(|own| own == name)
}

fn refusal(invalid: InvalidClient) -> OAuthError {
    match invalid.field.as_str() {
        "redirect_uris" => OAuthError::invalid_redirect_uri(invalid.to_string()),
        _ => OAuthError::invalid_client_metadata(invalid.to_string()),
    }
}
