//! The paths of the endpoints, relative to the issuer. Discovery, CORS and the checks of clients'
//! JWTs need them as well as the router.

pub(crate) const AUTHORIZE: &str = "/authorize";
pub(crate) const PAR: &str = "/par";
pub(crate) const TOKEN: &str = "/token";
pub(crate) const DEVICE_AUTHORIZATION: &str = "/device_authorization";
pub(crate) const USERINFO: &str = "/userinfo";
pub(crate) const INTROSPECT: &str = "/introspect";
pub(crate) const REVOKE: &str = "/revoke";
pub(crate) const REGISTER: &str = "/register";
pub(crate) const LOGOUT: &str = "/logout";
pub(crate) const FORWARD_AUTH: &str = "/forward-auth";
