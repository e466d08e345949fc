//! The node's own URL. No setting gives it, because behind a balancer the issuer is shared.

use std::net::IpAddr;

use url::Url;

use super::{Config, Listen};

impl Config {
    /// A guess at this node's URL, for the commands that error messages suggest. Never base a
    /// decision on it.
    pub(crate) fn own_url(&self) -> String {
        let issuer = self.server.issuer.url("");
        let mut written = self.gossip.peers.iter().chain([&issuer]);
        if let Some(url) = written.find(|url| Url::parse(url).is_ok_and(|url| self.is_own(&url))) {
            return url.clone();
        }
        let (name, path) = (self.server.node_id.as_deref(), self.server.issuer.path());
        let scheme = if self.serves_tls() { "https" } else { "http" };
        match (&self.server.listen, name) {
            (_, Some(name)) if self.is_behind_proxy() => format!("https://{name}{path}"),
            (Listen::Tcp(at), Some(name))
                if at.ip().is_unspecified() || (self.serves_tls() && !at.ip().is_loopback()) =>
            {
                format!("{scheme}://{name}:{}{path}", at.port())
            }
            (Listen::Tcp(at), _) if !at.ip().is_unspecified() => format!("{scheme}://{at}{path}"),
            _ => issuer.clone(),
        }
    }

    /// Whether the settings alone show that the host and port of `url` lead to this node.
    pub(crate) fn is_own(&self, url: &Url) -> bool {
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        match &self.server.listen {
            Listen::Tcp(at) if url.port_or_known_default() == Some(at.port()) => {
                self.is_own_name(host)
                    || host.parse::<IpAddr>() == Ok(at.ip())
                    || (host == "localhost" && at.ip().is_loopback())
            }
            _ => self.is_behind_proxy() && self.is_own_name(host),
        }
    }

    /// Whether `host` is the node's id, with or without a domain after it.
    pub(crate) fn is_own_name(&self, host: &str) -> bool {
        let short = host.split('.').next().unwrap_or_default();
        (self.server.node_id.as_ref())
            .is_some_and(|id| id.eq_ignore_ascii_case(host) || id.eq_ignore_ascii_case(short))
    }

    pub(crate) fn is_behind_proxy(&self) -> bool {
        !self.server.trusted_proxies.is_empty() || matches!(self.server.listen, Listen::Unix(_))
    }
}
