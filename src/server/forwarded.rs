//! What a trusted proxy says about a request: the client's address and the request's id.

use std::net::{IpAddr, SocketAddr};

use axum::http::{HeaderMap, HeaderName, HeaderValue};

use crate::config::Networks;

pub(super) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const MAX_REQUEST_ID_BYTES: usize = 64;

/// The address used when a proxy's header gives no valid one. No sensible allowlist contains it.
const UNKNOWN: IpAddr = IpAddr::V4(std::net::Ipv4Addr::UNSPECIFIED);

/// Each proxy appends its caller to `X-Forwarded-For`, so the header is read from the right, and
/// only as far as the proxies are trusted. The client can forge everything before that.
pub(super) fn client_address(peer: IpAddr, headers: &HeaderMap, trusted: &Networks) -> IpAddr {
    let mut hops = (headers.get_all(FORWARDED_FOR).into_iter().rev())
        .flat_map(|header| header.as_bytes().rsplit(|byte| *byte == b','));
    let mut address = peer;
    while trusted.contains(address)
        && let Some(hop) = hops.next()
    {
        match parse_hop(hop) {
            Some(earlier) => address = earlier.to_canonical(),
            None => return UNKNOWN,
        }
    }
    address
}

/// Some balancers add the port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    (hop.trim_matches(['[', ']']).parse().ok())
        .or_else(|| Some(hop.parse::<SocketAddr>().ok()?.ip()))
}

/// A trusted proxy's id, so that its log and the node's can be joined, or else a new one.
pub(super) fn request_id(peer: IpAddr, headers: &HeaderMap, trusted: &Networks) -> HeaderValue {
    let is_plain = |id: &&HeaderValue| {
        (1..=MAX_REQUEST_ID_BYTES).contains(&id.len())
            && id.as_bytes().iter().all(u8::is_ascii_graphic)
    };
    match trusted
        .contains(peer)
        .then(|| headers.get(REQUEST_ID).filter(is_plain))
    {
        Some(Some(id)) => id.clone(),
        _ => fastrand::u64(1_000_000_000_000_000_000..10_000_000_000_000_000_000).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_is_believed_only_as_far_as_the_proxies_are_trusted() {
        let trusted = Networks::try_from(vec!["10.0.0.0/8".to_owned()]).unwrap();
        let cases: [(&str, &[&str], &str); 8] = [
            ("192.0.2.1", &["10.0.0.9"], "192.0.2.1"),
            ("10.0.0.1", &[], "10.0.0.1"),
            ("10.0.0.1", &["198.51.100.7, 192.0.2.1"], "192.0.2.1"),
            (
                "10.0.0.1",
                &["10.0.0.9", "192.0.2.1, 10.0.0.2"],
                "192.0.2.1",
            ),
            ("10.0.0.1", &["nonsense, 192.0.2.1:4711"], "192.0.2.1"),
            ("10.0.0.1", &["[2001:db8::1]:443"], "2001:db8::1"),
            ("10.0.0.1", &["::ffff:192.0.2.1"], "192.0.2.1"),
            ("10.0.0.1", &["10.0.0.9, unknown"], "0.0.0.0"),
        ];
        for (peer, lines, expected) in cases {
            let headers = lines
                .iter()
                .map(|line| (FORWARDED_FOR, line.parse().unwrap()))
                .collect();
            let address = client_address(peer.parse().unwrap(), &headers, &trusted);
            assert_eq!(address.to_string(), expected, "{peer} {lines:?}");
        }
    }
}
