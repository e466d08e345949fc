//! OAuth 2.0 and OpenID Connect: a file for each endpoint and each grant, and the parts they share.

mod access;
mod admission;
mod authorize;
mod claims;
mod client_auth;
mod cors;
mod device;
mod discovery;
mod dpop;
mod error;
mod file_clients;
mod forward_auth;
mod grant;
mod guesses;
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

use axum::Router;

pub(crate) use admission::{Admission, Credential};
pub(crate) use cors::share_with_scripts;
pub(crate) use file_clients::FileClients;
#[cfg(any(test, fuzzing))]
pub(crate) use params::read_back;

use crate::cluster::Cluster;
use crate::cluster::TokenKeys;
use crate::config::Live;
use crate::directory::Directory;
use crate::login::Login;
use crate::pages::Site;
use crate::state::client::Clients;
use authorize::Authorization;
use client_auth::Authenticator;
use cors::with_preflight;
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

    pub(crate) fn admission(&self) -> Admission {
        self.admission.clone()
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
            cluster: cluster.clone(),
            authenticator: authenticator.clone(),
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
            .route(token::ROUTE, with_preflight(token.route()))
            .route(userinfo::ROUTE, with_preflight(userinfo.route()))
            .route(revoke::ROUTE, with_preflight(revocation.route()))
            .route(par::ROUTE, with_preflight(pushed.route()))
            .route(device::ROUTE, with_preflight(device.route()))
            .route(register::ROUTE, with_preflight(registration))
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
