//! Sending someone to sign in, and getting them back.

use axum::http::header;
use axum::response::{IntoResponse, Redirect, Response};

use super::request::{Demand, SignIn};
use super::return_to::with_return;
use super::views;
use crate::directory::Source;
use crate::login::Login;
use crate::login::methods::kerberos;
use crate::login::session::{Identity, Session};
use crate::login::web::{ApiError, Visitor};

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
            kerberos::challenge(&self.directory, &mut response);
        }
        Err(response)
    }

    /// Sends the browser to the sign-in page, and from there to the route `return_to`.
    pub(crate) fn redirect_to_sign_in(&self, return_to: &str) -> Response {
        let route = with_return("/ui/login", return_to);
        Redirect::to(&self.site.path(&route)).into_response()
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
}
