//! The checks that client assertions and DPoP proofs share: each must name one of our URLs, and may
//! be used only once.

use crate::cluster::Cluster;
use crate::crypto::{base64, hash};
use crate::oauth::wire::error::Result;
use crate::state::client::Resource;
use crate::state::maps::MEMBERS;
use crate::state::member::Member;
use crate::state::spend;

/// How far a client's clock may differ from ours.
pub(super) const LEEWAY_SECS: f64 = 60.0;

/// Whether `url` is `route` under the issuer of a member, in any equivalent spelling. The `Host`
/// header is not used, because an attacker who replays a JWT controls it.
pub(super) fn is_our_url(cluster: &Cluster, url: &str, route: &str) -> bool {
    let is_as_configured = |url: &str| {
        url.strip_suffix(route).is_some_and(|base| {
            cluster.is_member_issuer(base) || cluster.is_member_issuer(&format!("{base}/"))
        })
    };
    if is_as_configured(url) {
        return true;
    }
    let url = Resource::parse(url);
    if !url.as_str().ends_with(route) {
        return false;
    }
    // An issuer is kept as the administrator wrote it, which need not be the normal form.
    let mut issuers = Vec::new();
    cluster.store().memory().each(MEMBERS, |_, record| {
        issuers.extend(Member(record).profile().map(|profile| profile.issuer));
    });
    issuers.iter().any(|issuer| {
        let ours = format!("{}{route}", issuer.trim_end_matches('/'));
        Resource::parse(&ours) == url && cluster.is_member_issuer(issuer)
    })
}

/// Records a `jti` of `maker`, which is a client's id or a key's thumbprint, and returns whether it
/// is new. No node issued the JWT, so no single node can decide this for the cluster. Another node
/// refuses a replay only once this record has reached it.
pub(super) async fn is_first_use(
    cluster: &Cluster,
    maker: &str,
    jti: &str,
    valid_until_secs: f64,
) -> Result<bool> {
    let id = base64::encode(hash::mac(b"jti", &[maker.as_bytes(), jti.as_bytes()]));
    let expires_at_ms = (valid_until_secs * 1000.0) as u64;
    let store = cluster.store();
    Ok(store
        .write(move |txn| spend::use_once(txn, &id, expires_at_ms))
        .await?)
}

/// JWTs may give times with a fraction (RFC 7519, 2).
pub(super) fn now_secs(cluster: &Cluster) -> f64 {
    cluster.store().now_ms() as f64 / 1000.0
}
