//! Addresses: where a node listens, and the networks that it trusts or admits.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use ipnet::IpNet;
use serde::Deserialize;

/// A request extension with the client's address. Behind one of `trusted_proxies`, it is the
/// address that the proxy reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ClientAddr(pub(crate) IpAddr);

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum Listen {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Listen {
    /// Whether only this host can connect.
    pub(super) fn is_local(&self) -> bool {
        match self {
            Self::Tcp(address) => address.ip().to_canonical().is_loopback(),
            Self::Unix(_) => true,
        }
    }
}

impl Default for Listen {
    fn default() -> Self {
        Self::Tcp((Ipv4Addr::LOCALHOST, 8080).into())
    }
}

impl FromStr for Listen {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if let Some(path) = text.strip_prefix("unix:").filter(|path| !path.is_empty()) {
            return Ok(Self::Unix(path.into()));
        }
        match text
            .replace("localhost:", "127.0.0.1:")
            .parse::<SocketAddr>()
        {
            Ok(address) if address.port() != 0 => Ok(Self::Tcp(address)),
            _ => Err(format!(
                "cannot listen on {text:?}: write an IP address and a port, such as \
                 \"127.0.0.1:8080\" or \"[::]:443\", or \"unix:/path\""
            )),
        }
    }
}

impl TryFrom<String> for Listen {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

/// A list of CIDRs, in which a bare address stands for itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub(crate) struct Networks(Vec<IpNet>);

impl Networks {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.0.iter().any(|network| network.contains(&address))
    }

    /// The rule of `allowed_ips`: an empty list admits every address.
    pub(crate) fn admits(&self, address: IpAddr) -> bool {
        self.is_empty() || self.contains(address)
    }
}

impl TryFrom<Vec<String>> for Networks {
    type Error = String;

    fn try_from(entries: Vec<String>) -> Result<Self, String> {
        let parse = |entry: &str| {
            (entry.parse::<IpNet>())
                .or_else(|_| {
                    entry
                        .parse::<IpAddr>()
                        .map(|address| address.to_canonical().into())
                })
                .map_err(|_| {
                    format!("{entry:?} is not an address or a CIDR such as \"10.0.0.0/8\"")
                })
        };
        entries
            .iter()
            .map(|entry| parse(entry.trim()))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}
