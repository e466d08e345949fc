//! HTTP requests to the URLs that clients supply. They are limited in time and size, and follow no
//! redirects. The URLs of a client that registered itself may not lead to a private address.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ipnet::IpNet;
use parking_lot::Mutex;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Method, RequestBuilder};
use serde::de::DeserializeOwned;
use url::{Host, Url};

use crate::config::{self, Config, Live};
use crate::crypto::tls;
use crate::state::client::Client;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_BODY_BYTES: usize = 128 * 1024;

/// The ranges that IANA reserves for special purposes. IPv6 outside 2000::/3 is refused as a whole.
static RESERVED: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
     192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 \
     224.0.0.0/3 ::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 2002::/16 3fff::/20"
        .split(' ')
        .filter_map(|range| range.parse().ok())
        .collect()
});

#[derive(Clone)]
pub(crate) struct Outbound {
    config: Live,
    /// Created on first use, and again after a reload, which may change the trusted CAs.
    clients: Arc<Mutex<Option<HttpClients>>>,
}

struct HttpClients {
    config: Arc<Config>,
    anywhere: reqwest::Client,
    public_only: reqwest::Client,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum AllowedAddresses {
    Any,
    PublicOnly,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum FetchError {
    #[error("it is not an https URL at a public address")]
    NotPublic,
    #[error("it answered {0}")]
    Status(reqwest::StatusCode),
    #[error("its answer is larger than {} KiB", MAX_BODY_BYTES / 1024)]
    TooLarge,
    #[error("its answer is not the JSON that was expected")]
    Malformed,
    #[error("{0}")]
    Failed(String),
}

impl AllowedAddresses {
    pub(crate) fn of(client: &Client) -> Self {
        if client.self_registered {
            Self::PublicOnly
        } else {
            Self::Any
        }
    }
}

impl Outbound {
    pub(crate) fn new(config: Live) -> Self {
        Self {
            config,
            clients: Arc::default(),
        }
    }

    pub(crate) async fn get<T: DeserializeOwned>(
        &self,
        url: &str,
        addresses: AllowedAddresses,
    ) -> Result<T, FetchError> {
        let mut response = send(self.request(Method::GET, url, addresses)?).await?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(failed)? {
            if body.len() + chunk.len() > MAX_BODY_BYTES {
                return Err(FetchError::TooLarge);
            }
            body.extend_from_slice(&chunk);
        }
        let json = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
        serde_json::from_slice(json).map_err(|_| FetchError::Malformed)
    }

    pub(crate) async fn post(
        &self,
        url: &str,
        addresses: AllowedAddresses,
        form: &[(&str, &str)],
    ) -> Result<(), FetchError> {
        send(self.request(Method::POST, url, addresses)?.form(form))
            .await
            .map(drop)
    }

    fn request(
        &self,
        method: Method,
        url: &str,
        addresses: AllowedAddresses,
    ) -> Result<RequestBuilder, FetchError> {
        if addresses == AllowedAddresses::PublicOnly && !may_be_public(url) {
            return Err(FetchError::NotPublic);
        }
        let config = self.config.get();
        let mut held = self.clients.lock();
        let clients = match held
            .take()
            .filter(|held| Arc::ptr_eq(&held.config, &config))
        {
            Some(clients) => held.insert(clients),
            None => held.insert(HttpClients::new(config)?),
        };
        Ok(match addresses {
            AllowedAddresses::Any => clients.anywhere.request(method, url),
            AllowedAddresses::PublicOnly => clients.public_only.request(method, url),
        })
    }
}

impl HttpClients {
    fn new(config: Arc<Config>) -> Result<Self, FetchError> {
        let ca_file = config.tls.as_ref().and_then(|tls| tls.ca_file.as_deref());
        let roots = ca_file.map(config::read_pem).transpose().map_err(failed)?;
        let builder = || {
            let builder = tls::http_client(roots.as_ref().map(AsRef::as_ref)).map_err(failed)?;
            Ok::<_, FetchError>(builder.timeout(TIMEOUT).pool_max_idle_per_host(0))
        };
        // A proxy would resolve the name itself, so we could not check the address.
        let public_only = builder()?
            .no_proxy()
            .dns_resolver(Arc::new(PublicAddresses));
        Ok(Self {
            anywhere: builder()?.build().map_err(failed)?,
            public_only: public_only.build().map_err(failed)?,
            config,
        })
    }
}

async fn send(request: RequestBuilder) -> Result<reqwest::Response, FetchError> {
    let response = request
        .send()
        .await
        .map_err(|error| failed(error.without_url()))?;
    if !response.status().is_success() {
        return Err(FetchError::Status(response.status()));
    }
    Ok(response)
}

/// Reports the innermost cause, which is the one that tells an administrator what to fix.
fn failed(error: impl std::error::Error) -> FetchError {
    let mut cause: &dyn std::error::Error = &error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    FetchError::Failed(cause.to_string())
}

/// Checks the scheme, and the host if it is an address or `localhost`. Any other name is checked
/// when it is resolved for the connection, so that its owner cannot change the address in between.
pub(crate) fn may_be_public(url: &str) -> bool {
    let url = Url::parse(url).ok().filter(|url| url.scheme() == "https");
    match url.as_ref().and_then(Url::host) {
        Some(Host::Domain(name)) => {
            name.trim_end_matches('.').rsplit('.').next() != Some("localhost")
        }
        Some(Host::Ipv4(address)) => is_public(address.into()),
        Some(Host::Ipv6(address)) => is_public(address.into()),
        None => false,
    }
}

fn is_public(address: IpAddr) -> bool {
    !RESERVED.iter().any(|range| range.contains(&address))
}

struct PublicAddresses;

impl Resolve for PublicAddresses {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let found: Vec<SocketAddr> =
                tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            if !found.iter().all(|address| is_public(address.ip())) {
                return Err(FetchError::NotPublic.into());
            }
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_private_address_is_known_in_every_spelling() {
        assert_eq!(RESERVED.len(), 21);
        let private = [
            "127.0.0.1",
            "2130706433",
            "0x7f.1",
            "0",
            "10.1.2.3",
            "100.64.0.1",
            "169.254.0.1",
            "[::1]",
            "[::ffff:127.0.0.1]",
            "[fd00::1]",
            "[fe80::1]",
            "[64:ff9b::a00:1]",
            "localhost",
            "LOCALHOST.",
            "app.localhost",
        ];
        for host in private {
            assert!(!may_be_public(&format!("https://{host}/jwks")), "{host}");
        }
        assert!(may_be_public("https://app.example/jwks"));
        assert!(!may_be_public("http://app.example/jwks"));
    }

    #[tokio::test]
    async fn a_name_that_resolves_to_a_private_address_is_refused() {
        let resolved = PublicAddresses.resolve("localhost".parse().unwrap()).await;
        let refusal = resolved.err().unwrap();
        assert_eq!(refusal.to_string(), FetchError::NotPublic.to_string());
    }
}
