//! Sending someone to sign in, and getting them back.
//!
//! What was demanded travels in the form and not in a cookie, so each tab has its own, and any node
//! can take the answer.

use axum::http::header;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use super::auth_time::AuthTime;
use super::{ApiError, Identity, Login, Refusal, Session, Visitor, carried, spnego, views};
use crate::directory::{SignInError, Source};
use crate::pages::hidden;

const PURPOSE: &str = "sign-in demand";
/// A sign-in page that is left open overnight still works in the morning.
const LIFETIME_MS: u64 = 7 * 24 * 60 * 60 * 1000;
const DEFAULT_RETURN: &str = "/ui/account";

/// What is wanted of a sign-in. Whoever wants it checks the session again on the way back.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct SignIn {
    /// The route, below the issuer's path, that the browser goes to afterwards.
    #[serde(skip)]
    pub(crate) return_to: String,
    pub(crate) application: Option<String>,
    /// The user name to fill in.
    pub(crate) hint: Option<String>,
    /// The user must act now: neither a session nor a Kerberos ticket will do.
    pub(crate) fresh: bool,
    /// A Kerberos ticket, or a session at the user's provider, will do only if it is this recent.
    #[serde(default)]
    pub(crate) max_age_secs: Option<u64>,
    pub(crate) second_factor: bool,
}

impl SignIn {
    /// How long ago the user may have signed in, if there is a limit. Zero asks for a new sign-in.
    pub(super) fn age_limit_secs(&self) -> Option<u64> {
        self.fresh.then_some(0).or(self.max_age_secs)
    }
}

/// A [`SignIn`] in the hidden fields of a form.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Carried {
    #[serde(default)]
    return_to: String,
    #[serde(default)]
    demand: String,
}

/// A [`SignIn`] in progress.
pub(super) struct Demand {
    pub(super) wants: SignIn,
    asked_at_ms: u64,
    pub(super) carried: Carried,
}

impl Login {
    /// Signs the visitor in by Kerberos if that will do, or else gives the page to answer with.
    pub(crate) async fn sign_in(
        &self,
        visitor: &Visitor,
        mut wants: SignIn,
    ) -> Result<Session, Response> {
        let current = self.previous_session(visitor).await;
        let ticket_will_do = current.is_none() && !wants.fresh && !wants.second_factor;
        if ticket_will_do && let Some(session) = self.negotiate(visitor, wants.max_age_secs).await {
            return Ok(session);
        }
        let username = current.as_ref().map(|s| s.user.username.clone());
        wants.hint = wants.hint.or(username);
        let demand = self.demand(wants);
        let demand = demand.map_err(|error| error.page(&self.site).into_response())?;
        if let Some(session) = current
            && demand.wants.second_factor
            && demand.wants.age_limit_secs().is_none()
            && session.user.source == Source::Local
            && (self.factors(&session.user.sub).await).is_ok_and(|factors| !factors.any())
        {
            return Err(self.second_factor_missing(&demand, &session).await);
        }
        let username = demand.wants.hint.as_deref().unwrap_or_default();
        let mut response = views::password(self, &demand, username, None).into_response();
        // A browser whose ticket was just refused would only send it again.
        if ticket_will_do && !visitor.headers.contains_key(header::AUTHORIZATION) {
            spnego::challenge(&self.directory, &mut response);
        }
        Err(response)
    }

    /// Sends the browser to the sign-in page, and from there to the route `return_to`.
    pub(crate) fn redirect_to_sign_in(&self, return_to: &str) -> Response {
        let route = with_return("/ui/login", return_to);
        Redirect::to(&self.site.path(&route)).into_response()
    }

    /// Begins a session if the request has a Kerberos ticket that signs someone in, and that is no
    /// older than `max_age_secs`.
    pub(crate) async fn negotiate(
        &self,
        visitor: &Visitor,
        max_age_secs: Option<u64>,
    ) -> Option<Session> {
        self.sign_in_by_ticket(visitor, max_age_secs)
            .await
            .ok()
            .flatten()
    }

    pub(super) async fn sign_in_by_ticket(
        &self,
        visitor: &Visitor,
        max_age_secs: Option<u64>,
    ) -> Result<Option<Session>, Refusal> {
        if !visitor.headers.contains_key(header::AUTHORIZATION) {
            return Ok(None);
        }
        let limit = self.config.get().server.auth_rate_limit;
        let guess = self.throttle.nameless(visitor.address, limit).await?;
        let outcome = spnego::attempt(&self.directory, &visitor.headers).await;
        let outcome = outcome.map_err(|error| match error {
            SignInError::Unavailable(cause) => cause.into(),
            _ => Refusal::Ticket,
        });
        let Some((signed_in, ticket)) = self.settle(visitor, guess, None, outcome).await? else {
            return Ok(None);
        };
        let auth_time = ticket
            .auth_time_ms
            .map_or(AuthTime::Unknown, |unix_ms| AuthTime::Ticket { unix_ms });
        let now_ms = self.cluster.store().now_ms();
        let age_ms = now_ms.saturating_sub(auth_time.unix_ms(now_ms));
        if max_age_secs.is_some_and(|secs| age_ms > secs.saturating_mul(1000)) {
            return Ok(None);
        }
        let identity = Identity {
            auth_time,
            ..Identity::vouched(self.cluster.store(), signed_in)
        };
        let session = self.sessions.begin(visitor, identity, None, 0).await?;
        Ok(Some(session.with_kerberos_reply(ticket.reply)))
    }

    /// Begins the session, and sends the browser back to where it came from.
    pub(super) async fn finish(
        &self,
        visitor: &Visitor,
        identity: Identity,
        demand: &Demand,
    ) -> Result<Response, ApiError> {
        let previous = self.previous_session(visitor).await;
        let begin = (self.sessions).begin(visitor, identity, previous.as_ref(), demand.asked_at_ms);
        let session = begin.await?;
        let response = if demand.wants.second_factor && !session.is_multi_factor() {
            self.second_factor_missing(demand, &session).await
        } else {
            Redirect::to(&self.site.path(&demand.wants.return_to)).into_response()
        };
        Ok((session.cookie(), response).into_response())
    }

    /// A cookie that cannot be checked while the directory is down must not keep a local user out.
    pub(super) async fn previous_session(&self, visitor: &Visitor) -> Option<Session> {
        self.sessions.current(&visitor.headers).await.ok().flatten()
    }

    async fn second_factor_missing(&self, demand: &Demand, session: &Session) -> Response {
        let user = &session.user;
        let page = async {
            let passkey = self.directory.methods(user).await?.passkey && self.offers_passkeys();
            let factors = self.factors(&user.sub).await?;
            Ok::<_, ApiError>(views::second_factor_missing(
                self, demand, user, &factors, passkey,
            ))
        };
        (page.await.unwrap_or_else(|error| error.page(&self.site))).into_response()
    }

    fn demand(&self, mut wants: SignIn) -> Result<Demand, ApiError> {
        wants.return_to = local_route(&wants.return_to).to_owned();
        let asked_at_ms = self.cluster.store().now_ms();
        let carried = Carried {
            return_to: wants.return_to.clone(),
            demand: carried::seal(&self.cluster, PURPOSE, LIFETIME_MS, &(&wants, asked_at_ms))?,
        };
        Ok(Demand {
            wants,
            asked_at_ms,
            carried,
        })
    }

    /// A demand that is missing or can no longer be opened is a plain sign-in, never an error.
    pub(super) async fn resume_demand(&self, carried: Carried) -> Result<Demand, ApiError> {
        let opened = carried::open(&self.cluster, PURPOSE, &carried.demand).await?;
        let (mut wants, asked_at_ms): (SignIn, u64) = opened.unwrap_or_default();
        wants.return_to = local_route(&carried.return_to).to_owned();
        Ok(Demand {
            wants,
            asked_at_ms,
            carried,
        })
    }
}

impl Demand {
    pub(super) fn fields(&self) -> Markup {
        html! {
            (hidden("return_to", &self.wants.return_to))
            (hidden("demand", &self.carried.demand))
        }
    }
}

/// `route`, with `return_to` in its query.
pub(crate) fn with_return(route: &str, return_to: &str) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    format!(
        "{route}?{}",
        query.append_pair("return_to", return_to).finish()
    )
}

/// `route` if a browser can only read it as a path of ours, and else the account page.
pub(crate) fn local_route(route: &str) -> &str {
    let path = route.split(['?', '#']).next().unwrap_or_default();
    let is_local = path.starts_with('/')
        && !(["//", "\\", "/.", "/%2e", "/%2E"].iter()).any(|part| path.contains(part))
        && route.bytes().all(|byte| byte.is_ascii_graphic());
    if is_local { route } else { DEFAULT_RETURN }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_way_back_never_leaves_the_issuer() {
        for route in [
            "/ui/admin",
            "/authorize?redirect_uri=https://app.example/%2e",
        ] {
            assert_eq!(local_route(route), route);
        }
        for route in [
            "",
            "https://example.net/",
            "//example.net",
            "/\\example.net",
            "/\t/example.net",
            ".example.net",
            "/../other",
            "/%2e%2e/other",
            "/a\r\nSet-Cookie: b=c",
        ] {
            assert_eq!(local_route(route), DEFAULT_RETURN, "{route:?}");
        }
    }
}
