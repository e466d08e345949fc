//! The endpoints, a file or folder each, and the [`Provider`] that assembles them.

mod authorize;
mod device;
mod discovery;
mod forward_auth;
mod introspect;
mod logout;
mod par;
mod register;
mod revoke;
mod token;
mod userinfo;

use axum::Router;

pub(super) use forward_auth::warn_of_overlaps;

use crate::access::Admission;
use crate::cluster::{Cluster, TokenKeys};
use crate::config::Live;
use crate::directory::Directory;
use crate::login::Login;
use crate::oauth::client_auth::Authenticator;
use crate::oauth::tokens::mint::Mint;
use crate::oauth::tokens::verify::Verifier;
use crate::oauth::wire::cors::with_preflight;
use crate::oauth::wire::outbound::Outbound;
use crate::oauth::wire::routes;
use crate::pages::Site;
use crate::state::client::Clients;
use authorize::Authorization;
use device::{DeviceAuthorization, Verification};
use forward_auth::ForwardAuth;
use introspect::Introspection;
use logout::{BackChannel, Logout};
use par::PushedRequests;
use register::Registration;
use revoke::Revocation;
use token::TokenEndpoint;
use userinfo::Userinfo;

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
            .route(routes::TOKEN, with_preflight(token.route()))
            .route(routes::USERINFO, with_preflight(userinfo.route()))
            .route(routes::REVOKE, with_preflight(revocation.route()))
            .route(routes::PAR, with_preflight(pushed.route()))
            .route(routes::DEVICE_AUTHORIZATION, with_preflight(device.route()))
            .route(routes::REGISTER, with_preflight(registration))
            // It needs a credential, which a script in a browser cannot keep.
            .route(routes::INTROSPECT, introspection.route())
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
            .route(routes::FORWARD_AUTH, forward_auth)
    }
}
