//! Which methods of client authentication this node can offer.

use crate::config::Config;
use crate::state::client::AuthMethod;

/// The methods that work with these settings.
pub(crate) fn auth_methods(config: &Config) -> Vec<AuthMethod> {
    let tls = config.tls.as_ref().filter(|tls| tls.request_client_certs);
    let methods = [
        (AuthMethod::ClientSecretBasic, true),
        (AuthMethod::ClientSecretPost, true),
        (AuthMethod::PrivateKeyJwt, true),
        (
            AuthMethod::TlsClientAuth,
            tls.is_some_and(|tls| tls.client_ca_file.is_some()),
        ),
        (AuthMethod::SelfSignedTlsClientAuth, tls.is_some()),
        (AuthMethod::Kerberos, config.gssapi.is_some()),
        (AuthMethod::None, true),
    ];
    methods
        .into_iter()
        .filter_map(|(method, works)| works.then_some(method))
        .collect()
}
