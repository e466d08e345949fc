//! OAuth 2.0 and OpenID Connect: a file for each endpoint and each grant, and the parts they share.

mod access;
mod admission;
mod authorize;
mod claims;
mod client_auth;
mod device;
mod discovery;
mod dpop;
mod error;
mod forward_auth;
mod grant;
mod introspect;
mod logout;
mod mint;
mod outbound;
mod pairwise;
mod par;
mod params;
mod pkce;
mod proof;
mod quota;
mod register;
mod revoke;
mod sealed;
mod token;
mod userinfo;
mod verify;
mod views;

use std::time::Duration;

use axum::Router;
use axum::http::{Method, header};
use axum::routing::MethodRouter;
use tower_http::cors::{AllowHeaders, Any, CorsLayer};

#[cfg(any(test, fuzzing))]
pub(crate) use params::read_back;

use crate::cluster::Cluster;
use crate::cluster::TokenKeys;
use crate::config::Live;
use crate::directory::Directory;
use crate::login::Login;
use crate::pages::Site;
use crate::state::client::Clients;
use admission::Admission;
use authorize::Authorization;
use client_auth::Authenticator;
use device::{DeviceAuthorization, Verification};
use forward_auth::ForwardAuth;
use introspect::Introspection;
use logout::{BackChannel, Logout};
use mint::Mint;
use outbound::Outbound;
use par::PushedRequests;
use register::Registration;
use revoke::Revocation;
use token::TokenEndpoint;
use userinfo::Userinfo;
use verify::Verifier;

/// Hands each endpoint the parts that it uses.
pub(crate) struct Provider {
    admission: Admission,
    mint: Mint,
    verifier: Verifier,
    outbound: Outbound,
    back_channel: BackChannel,
}

impl Provider {
    pub(crate) fn new(
        cluster: Cluster,
        keys: TokenKeys,
        clients: Clients,
        directory: Directory,
        config: Live,
    ) -> Self {
        let admission = Admission {
            cluster: cluster.clone(),
            clients,
            directory,
        };
        let outbound = Outbound::new(config.clone());
        let mint = Mint {
            cluster,
            keys: keys.clone(),
            config,
        };
        Self {
            verifier: Verifier::new(keys, admission.clone()),
            back_channel: BackChannel::new(admission.clone(), mint.clone(), outbound.clone()),
            admission,
            mint,
            outbound,
        }
    }

    /// Relative to the issuer's path.
    pub(crate) fn routes(&self, login: &Login, site: &Site) -> Router {
        self.for_applications()
            .merge(self.for_browsers(login, site))
    }

    /// Where RFC 8414, 3.1 puts the metadata of an issuer with a path, which is outside that path.
    pub(crate) fn root_routes(&self) -> Router {
        let config = self.mint.config.get();
        let path = config.server.issuer.path();
        if path.is_empty() {
            return Router::new();
        }
        let metadata = discovery::metadata_route(&self.mint.config);
        Router::new().route(&format!("{}{path}", discovery::OAUTH_METADATA), metadata)
    }

    /// Sends back-channel logouts, for as long as it is polled.
    pub(crate) fn run(&self) -> impl Future<Output = ()> + Send + use<> {
        self.back_channel.clone().run()
    }

    fn for_applications(&self) -> Router {
        let Self {
            admission,
            mint,
            verifier,
            outbound,
            ..
        } = self;
        let (cluster, config) = (&mint.cluster, &mint.config);
        let authenticator = Authenticator::new(admission.clone(), outbound.clone());
        let token = TokenEndpoint {
            cluster: cluster.clone(),
            authenticator: authenticator.clone(),
            admission: admission.clone(),
            verifier: verifier.clone(),
            mint: mint.clone(),
        };
        let userinfo = Userinfo {
            admission: admission.clone(),
            verifier: verifier.clone(),
        };
        let introspection = Introspection {
            authenticator: authenticator.clone(),
            admission: admission.clone(),
            verifier: verifier.clone(),
            config: config.clone(),
        };
        let revocation = Revocation {
            cluster: cluster.clone(),
            authenticator: authenticator.clone(),
            verifier: verifier.clone(),
        };
        let pushed = PushedRequests {
            cluster: cluster.clone(),
            authenticator: authenticator.clone(),
            verifier: verifier.clone(),
            config: config.clone(),
        };
        let device = DeviceAuthorization {
            cluster: cluster.clone(),
            authenticator,
            config: config.clone(),
        };
        let registration = Registration::route(cluster.clone(), outbound.clone(), config.clone());
        discovery::routes(config, mint.keys.clone())
            .route(token::ROUTE, for_any_origin(token.route()))
            .route(userinfo::ROUTE, for_any_origin(userinfo.route()))
            .route(revoke::ROUTE, for_any_origin(revocation.route()))
            .route(par::ROUTE, for_any_origin(pushed.route()))
            .route(device::ROUTE, for_any_origin(device.route()))
            .route(register::ROUTE, for_any_origin(registration))
            // It needs a credential, which a script in a browser cannot keep.
            .route(introspect::ROUTE, introspection.route())
    }

    fn for_browsers(&self, login: &Login, site: &Site) -> Router {
        let Self {
            admission,
            mint,
            verifier,
            ..
        } = self;
        let authorization = Authorization {
            cluster: mint.cluster.clone(),
            admission: admission.clone(),
            verifier: verifier.clone(),
            login: login.clone(),
            site: site.clone(),
            config: mint.config.clone(),
        };
        let logout = Logout {
            admission: admission.clone(),
            verifier: verifier.clone(),
            back_channel: self.back_channel.clone(),
            config: mint.config.clone(),
            login: login.clone(),
            site: site.clone(),
        };
        let forward_auth = ForwardAuth::route(admission.clone(), mint.clone(), site.clone());
        Verification::routes(admission.clone(), login, site.clone(), mint.config.clone())
            .merge(authorization.routes())
            .merge(logout.routes())
            .route(forward_auth::ROUTE, forward_auth)
    }
}

/// These routes read no cookie, so another origin can do nothing there that `curl` cannot.
fn for_any_origin(route: MethodRouter) -> MethodRouter {
    let cors = CorsLayer::new()
        .allow_origin(Any)
        .allow_methods([Method::GET, Method::POST])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([header::WWW_AUTHENTICATE, header::RETRY_AFTER])
        .max_age(Duration::from_hours(2))
        // Only the answer to a preflight varies, and no HTTP cache keeps that.
        .vary([]);
    // The layer answers preflights, once the route lets them in.
    route.options(async || ()).layer(cors)
}
