//! What a sign-in must achieve, and how that is passed from one page to the next.
//!
//! What was demanded travels in the form and not in a cookie, so each tab has its own, and any node
//! can take the answer.

use maud::{Markup, html};
use serde::{Deserialize, Serialize};

use super::return_to::local_route;
use crate::login::Login;
use crate::login::web::{ApiError, carried};
use crate::pages::hidden;

const PURPOSE: &str = "sign-in demand";
/// A sign-in page that is left open overnight still works in the morning.
const LIFETIME_MS: u64 = 7 * 24 * 60 * 60 * 1000;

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
    pub(super) asked_at_ms: u64,
    pub(super) carried: Carried,
}

impl Login {
    pub(super) fn demand(&self, mut wants: SignIn) -> Result<Demand, ApiError> {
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
