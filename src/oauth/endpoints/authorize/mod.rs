//! The authorization endpoint (RFC 6749, 4.1 and OIDC Core, 3.1.2).
//!
//! Nothing is stored while the user signs in and consents. The checked request travels sealed in
//! the URL or the form, so each tab has its own and each step may reach another node.

mod decide;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::response::Response;
use axum::routing::{get, post};

use crate::access::Admission;
use crate::cluster::Cluster;
use crate::config::Live;
use crate::login::{Login, Visitor};
use crate::oauth::front_channel::pending::Pending;
use crate::oauth::front_channel::pushed;
use crate::oauth::front_channel::reply::ReplyTo;
use crate::oauth::front_channel::request::AuthorizationRequest;
use crate::oauth::tokens::sealed::Sealed;
use crate::oauth::tokens::verify::Verifier;
use crate::oauth::wire::error::{OAuthError, Result};
use crate::oauth::wire::params::{Call, Params};
use crate::oauth::wire::routes;
use crate::pages::Site;
use crate::state::client::Client;
use crate::state::consent;
use decide::{Answer, Visit};

const CONSENT_ROUTE: &str = "/authorize/consent";
/// A sign-in page that is left open overnight still leads somewhere in the morning.
const PENDING_LIFETIME_MS: u64 = 24 * 60 * 60 * 1000;

pub(super) struct Authorization {
    pub(super) cluster: Cluster,
    pub(super) admission: Admission,
    pub(super) verifier: Verifier,
    pub(super) login: Login,
    pub(super) site: Site,
    pub(super) config: Live,
}

impl Authorization {
    pub(super) fn routes(self) -> Router {
        let endpoint = Arc::new(self);
        let consent = post(consent).with_state(Arc::clone(&endpoint));
        let guarded = endpoint
            .login
            .guard(Router::new().route(CONSENT_ROUTE, consent));
        guarded.route(
            routes::AUTHORIZE,
            get(authorize).post(authorize).with_state(endpoint),
        )
    }

    async fn authorize(&self, visitor: &Visitor, call: &Call) -> Result<Response> {
        let params = call.query_or_form()?;
        let (client, pending) = if let Some(sealed) = params.get("resume") {
            self.resume(sealed).await?
        } else {
            let client = self.named_client(&params).await?;
            let request = match pushed::pushed_request(&self.cluster, &client, &params).await? {
                Some(request) => request,
                None => {
                    let reply_to = ReplyTo::parse(&client, &params)?;
                    match self.plain_request(&client, reply_to.clone(), &params).await {
                        Ok(request) => request,
                        Err(error) => {
                            let is_expected = self.knows(visitor, &client).await;
                            return Ok(self.refuse(&reply_to, &error, is_expected));
                        }
                    }
                }
            };
            (client, Pending::new(request, &self.cluster))
        };
        let visit = Visit {
            visitor,
            is_post: call.is_post(),
            answer: None,
        };
        self.carry_on(&client, pending, &visit).await
    }

    async fn consent(&self, visitor: &Visitor, call: &Call) -> Result<Response> {
        let params = call.form()?;
        let (client, pending) = self.resume(params.required("request")?).await?;
        let answer = match params.required("decision")? {
            "allow" => Answer::Allow,
            _ => Answer::Deny,
        };
        let visit = Visit {
            visitor,
            is_post: true,
            answer: Some(answer),
        };
        self.carry_on(&client, pending, &visit).await
    }

    async fn named_client(&self, params: &Params<'_>) -> Result<Client> {
        params.refuse_repeat("client_id")?;
        let id = params.required("client_id")?;
        (self.admission.client(id).await)
            .ok_or_else(|| OAuthError::invalid_request(format!("there is no client {id:.100}")))
    }

    async fn plain_request(
        &self,
        client: &Client,
        reply_to: ReplyTo,
        params: &Params<'_>,
    ) -> Result<AuthorizationRequest> {
        if client.require_pushed_authorization_requests {
            return Err(OAuthError::invalid_request(
                "this client must push its requests to /par",
            ));
        }
        AuthorizationRequest::parse(client, reply_to, params, &self.verifier).await
    }

    async fn resume(&self, sealed: &str) -> Result<(Client, Pending)> {
        let now_ms = self.cluster.store().now_ms();
        let pending = (Pending::open(&self.cluster, sealed).await?)
            .filter(|pending| now_ms < pending.began_at_ms + PENDING_LIFETIME_MS)
            .ok_or_else(|| OAuthError::invalid_request("this sign-in has expired"))?;
        let client = (self.admission.owner(&pending.request.client).await)
            .ok_or_else(|| OAuthError::invalid_request("the client was deleted"))?;
        Ok((client, pending))
    }

    /// Whether an operator, or this user by consenting, has accepted the client.
    async fn knows(&self, visitor: &Visitor, client: &Client) -> bool {
        if !client.is_openly_registered() {
            return true;
        }
        let Ok(Some(session)) = self.login.sessions().current(&visitor.headers).await else {
            return false;
        };
        let consented = consent::covers(self.cluster.store(), &session.user.sub, client, &[]);
        consented.await.unwrap_or(false)
    }

    fn refuse(&self, reply_to: &ReplyTo, error: &OAuthError, is_expected: bool) -> Response {
        let config = self.config.get();
        reply_to.refuse(
            &self.site,
            config.server.issuer.as_str(),
            error,
            is_expected,
        )
    }
}

async fn authorize(
    State(endpoint): State<Arc<Authorization>>,
    visitor: Visitor,
    call: Call,
) -> Response {
    let answer = endpoint.authorize(&visitor, &call).await;
    answer.unwrap_or_else(|error| error.page(&endpoint.site))
}

async fn consent(
    State(endpoint): State<Arc<Authorization>>,
    visitor: Visitor,
    call: Call,
) -> Response {
    let answer = endpoint.consent(&visitor, &call).await;
    answer.unwrap_or_else(|error| error.page(&endpoint.site))
}
