//! The HTTP clients that peers are dialled with, and the CA certificates that they trust.

use std::{sync::Arc, time::Duration};

use crate::{
    cluster::{
        error::StartError,
        net::{
            client::Endpoint,
            targets::{Source, Target},
        },
    },
    config::{self, Config},
    crypto::tls,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// The shared HTTP client, and the CA certificates that it was built with.
pub(super) struct HttpClients {
    pub(super) config: Arc<Config>,
    pub(super) ca_pem: Option<Vec<u8>>,
    http: Option<reqwest::Client>,
}

impl HttpClients {
    pub(super) fn read(config: Arc<Config>) -> Result<Self, StartError> {
        let ca_file = config.tls.as_ref().and_then(|tls| tls.ca_file.as_ref());
        let ca_pem = ca_file.map(|path| config::read_pem(path)).transpose();
        Ok(Self {
            ca_pem: ca_pem.map_err(cannot_dial)?.map(|pem| pem.to_vec()),
            config,
            http: None,
        })
    }

    /// The client is built when it is first needed, so that a node with no peers never loads the
    /// root certificates.
    pub(super) fn endpoint(&mut self, target: &Target) -> Result<Endpoint, StartError> {
        let builder = || {
            let builder = tls::http_client(self.ca_pem.as_deref()).map_err(cannot_dial)?;
            Ok::<_, StartError>(builder.no_proxy().connect_timeout(CONNECT_TIMEOUT))
        };
        let http = match (target.source, &self.http) {
            // The URL keeps its name, so that the certificate is checked against that.
            (Source::Discovered(address), _) => {
                let url = url::Url::parse(&target.url).map_err(cannot_dial)?;
                let pinned = builder()?.resolve(url.host_str().unwrap_or_default(), address);
                pinned.build().map_err(cannot_dial)?
            }
            (_, Some(http)) => http.clone(),
            (_, None) => self
                .http
                .insert(builder()?.build().map_err(cannot_dial)?)
                .clone(),
        };
        let url = target.url.clone();
        Ok(Endpoint { url, http })
    }
}

fn cannot_dial(error: impl std::fmt::Display) -> StartError {
    StartError::Client(error.to_string())
}
