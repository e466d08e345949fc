//! From a checked request to a code: sign-in, the client's access rules, and consent.

use std::ops::ControlFlow::{self, Break, Continue};

use axum::response::{IntoResponse, Response};

use super::{Authorization, CONSENT_ROUTE};
use crate::access::Names;
use crate::cluster::Denied;
use crate::login::{Session, SignIn, Visitor};
use crate::oauth::front_channel::callback::CallbackCode;
use crate::oauth::front_channel::pending::Pending;
use crate::oauth::front_channel::request::Level;
use crate::oauth::front_channel::views::{self, Question};
use crate::oauth::tokens::grant::{Code, Grant};
use crate::oauth::tokens::sealed::Sealed;
use crate::oauth::wire::error::{OAuthError, Result, redirect};
use crate::state::client::Client;
use crate::state::consent;
use crate::state::revocation::Dependencies;

pub(super) struct Visit<'a> {
    pub(super) visitor: &'a Visitor,
    pub(super) is_post: bool,
    /// From the consent page.
    pub(super) answer: Option<Answer>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    Allow,
    Deny,
}

impl Authorization {
    /// An error that comes out of here is for the user's eyes; the others go to the application.
    pub(super) async fn carry_on(
        &self,
        client: &Client,
        pending: Pending,
        visit: &Visit<'_>,
    ) -> Result<Response> {
        let request = &pending.request;
        if !request.reply_to.is_registered(client) {
            return Err(OAuthError::invalid_request(
                "the redirect_uri is no longer registered",
            ));
        }
        let mut cookie = None;
        let outcome = match self.signed_in(client, &pending, visit).await {
            Ok(Continue(session)) => {
                cookie = Some(session.cookie());
                self.decide(client, &pending, &session, visit.answer).await
            }
            Ok(Break(page)) => Ok(page),
            Err(error) => Err(error),
        };
        let response = match outcome {
            Ok(response) => response,
            // A reload can mend a passing fault, which the application could only report.
            Err(error) if error.is_temporary() && !request.demands.silent => error.page(&self.site),
            Err(error) if request.reply_to.is_forward_auth() => error.page(&self.site),
            Err(error) => {
                let is_expected = visit.answer.is_some() || self.knows(visit.visitor, client).await;
                self.refuse(&request.reply_to, &error, is_expected)
            }
        };
        Ok((cookie, response).into_response())
    }

    /// A session that meets the request's demands, or the page that gets one.
    async fn signed_in(
        &self,
        client: &Client,
        pending: &Pending,
        visit: &Visit<'_>,
    ) -> Result<ControlFlow<Response, Session>> {
        let demands = &pending.request.demands;
        let mut session = self
            .login
            .sessions()
            .current(&visit.visitor.headers)
            .await?;
        if session.is_none() && visit.is_post {
            // Another site's POST comes without the cookie. The GET that follows has it.
            return Ok(Break(redirect(
                &self.site.path(&pending.route(&self.cluster)?),
            )));
        }
        if session.is_none() && demands.silent && !demands.new_sign_in {
            session = self
                .login
                .negotiate(visit.visitor, demands.max_age_secs)
                .await;
        }
        let second_factor = client.require_second_factor || demands.level == Level::MultiFactor;
        let (mut fresh, mut max_age_secs) = (demands.new_sign_in, demands.max_age_secs);
        if let Some(session) = session {
            let is_wanted = self.is_wanted(client, pending, &session).await?;
            if !is_wanted
                && pending.was_sent_to_sign_in
                && session.signed_in_since(pending.began_at_ms)
            {
                return Err(other_user());
            }
            if !is_wanted {
                fresh = true;
            } else if is_recent(pending, &session) {
                if session.is_multi_factor() || !second_factor {
                    return Ok(Continue(session));
                }
                // Only the second factor is missing.
                (fresh, max_age_secs) = (false, None);
            }
        }
        if demands.silent {
            return Err(OAuthError::login_required("the user must sign in"));
        }
        let back = Pending {
            was_sent_to_sign_in: true,
            ..pending.clone()
        };
        let wants = SignIn {
            return_to: back.route(&self.cluster)?,
            application: Some(client.name().to_owned()),
            hint: demands.login_hint.clone(),
            fresh,
            max_age_secs,
            second_factor,
        };
        match self.login.sign_in(visit.visitor, wants).await {
            Ok(session) if self.is_wanted(client, pending, &session).await? => {
                Ok(Continue(session))
            }
            Ok(_) => Err(other_user()),
            Err(page) => Ok(Break(page)),
        }
    }

    async fn is_wanted(
        &self,
        client: &Client,
        pending: &Pending,
        session: &Session,
    ) -> Result<bool> {
        let Some(wanted) = &pending.request.demands.sub else {
            return Ok(true);
        };
        Ok(Names::of(&self.cluster, client)
            .await?
            .subject(&session.user.sub)
            == *wanted)
    }

    async fn decide(
        &self,
        client: &Client,
        pending: &Pending,
        session: &Session,
        answer: Option<Answer>,
    ) -> Result<Response> {
        let request = &pending.request;
        // The client may have been edited while the user was signing in.
        request.demands.level.check_against(client)?;
        // This comes before the consent is read, so that a withdrawal in between ends the code.
        let origin = client.dependencies_for(self.cluster.store(), &session.subject);
        if !self.admission.admits(client, &session.user).await? {
            tracing::info!(user = ?session.user.username, client = ?client.id(), "the client's access rules refuse the user");
            if request.reply_to.is_forward_auth() {
                return Ok(views::no_access(&self.site, client, &session.user));
            }
            return Err(OAuthError::access_denied(
                "the user may not use this application",
            ));
        }
        // An answer counts only from the session that was asked, so nobody can prepare one for another.
        match answer.filter(|_| pending.asked_session.as_ref() == Some(&session.id)) {
            Some(Answer::Deny) => return Err(OAuthError::access_denied("the user refused")),
            Some(Answer::Allow) => {
                let (sub, client) = (session.user.sub.clone(), client.clone());
                let scopes = request.access.to_consent();
                self.cluster
                    .commit(move |txn| consent::give(txn, &sub, &client, scopes))
                    .await?;
            }
            None if self.has_consent(client, pending, session).await? => {}
            None if request.demands.silent => {
                return Err(OAuthError::consent_required("the user must consent"));
            }
            None => return self.ask_consent(client, pending, session),
        }
        self.issue_code(client, origin, pending, session).await
    }

    async fn has_consent(
        &self,
        client: &Client,
        pending: &Pending,
        session: &Session,
    ) -> Result<bool> {
        let request = &pending.request;
        if request.demands.new_consent || client.skip_consent {
            return Ok(!request.demands.new_consent);
        }
        let (store, asked) = (self.cluster.store(), request.access.to_consent());
        Ok(consent::covers(store, &session.user.sub, client, &asked).await?)
    }

    fn ask_consent(
        &self,
        client: &Client,
        pending: &Pending,
        session: &Session,
    ) -> Result<Response> {
        let asked = Pending {
            asked_session: Some(session.id.clone()),
            ..pending.clone()
        };
        let question = Question {
            client,
            user: &session.user,
            access: &pending.request.access,
            route: CONSENT_ROUTE,
            fields: &[("request", &asked.seal(&self.cluster)?)],
        };
        Ok(views::consent(
            &self.site,
            &question,
            pending.request.reply_to.uri(),
        ))
    }

    async fn issue_code(
        &self,
        client: &Client,
        origin: Dependencies,
        pending: &Pending,
        session: &Session,
    ) -> Result<Response> {
        let request = &pending.request;
        // Only now, so that the user can reload the pages before it (RFC 9126, 4).
        if let Some(pushed) = &request.pushed {
            match self.cluster.spend(pushed, None, |_, _| ()).await {
                Ok(()) => {}
                Err(unavailable @ Denied::Unavailable(_)) => return Err(unavailable.into()),
                Err(_) => {
                    return Err(OAuthError::invalid_request_uri(
                        "request_uri is used or expired",
                    ));
                }
            }
        }
        let (config, now_ms) = (self.config.get(), self.cluster.store().now_ms());
        let single_use = self
            .cluster
            .single_use(now_ms + config.tokens.auth_code_ttl * 1000);
        let mut grant = Grant::begin(
            &single_use,
            client,
            origin,
            session,
            request.access.clone(),
            &config,
            now_ms,
        );
        grant.multi_factor &= request.demands.level != Level::SingleFactor;
        let code = Code {
            single_use,
            grant,
            binding: request.binding.clone(),
        };
        let code = if request.reply_to.is_forward_auth() {
            CallbackCode::new(code, session).seal(&self.cluster)?
        } else {
            code.seal(&self.cluster)?
        };
        Ok(request.reply_to.send(
            &self.site,
            config.server.issuer.as_str(),
            &[("code", &code)],
        ))
    }
}

/// A new sign-in is always asked for once, whatever the clocks say of the last one.
fn is_recent(pending: &Pending, session: &Session) -> bool {
    let demands = &pending.request.demands;
    if demands.new_sign_in {
        return pending.was_sent_to_sign_in && session.signed_in_since(pending.began_at_ms);
    }
    demands.max_age_secs.is_none_or(|secs| {
        session.authenticated_since(
            pending
                .began_at_ms
                .saturating_sub(secs.saturating_mul(1000)),
        )
    })
}

fn other_user() -> OAuthError {
    OAuthError::login_required("the user who signed in is not the one that the request names")
}
