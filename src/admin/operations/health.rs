//! The health of each member and link, from what the members say of themselves and of their links.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::time::Time;
use crate::cluster::{LinkReport, MemberStatus, NodeInfo, NodeReport};
use crate::config::Mode;
use crate::crypto::base64;
use crate::state::member::Enrolment;

#[derive(Serialize, ToSchema)]
pub(in crate::admin) struct Node {
    pub(in crate::admin) node_id: String,
    pub(in crate::admin) is_self: bool,
    /// `active`, `pending`, `suspended`, `not_allowed` or `removed`.
    #[schema(value_type = String)]
    pub(in crate::admin) status: MemberStatus,
    pub(in crate::admin) health: Health,
    /// Where the asked node dials it.
    pub(in crate::admin) url: Option<String>,
    pub(in crate::admin) issuer: Option<String>,
    pub(in crate::admin) version: Option<String>,
    #[schema(value_type = Option<String>)]
    pub(in crate::admin) mode: Option<Mode>,
    /// How its keys were pinned: `seed`, `kerberos`, `join_secret`, `tls` or `introduction`.
    #[schema(value_type = Vec<String>)]
    enrolled_by: Vec<Enrolment>,
    kem_public_key_der: Option<String>,
    gossip_signing_pub_key_der: Option<String>,
    /// Its latest exchange with any node.
    pub(in crate::admin) last_sync: Option<Time>,
    /// How long it has been missing a write that one of its neighbours has.
    pub(in crate::admin) lag_ms: Option<u64>,
    /// How far its clock is ahead of the asked node's.
    pub(in crate::admin) clock_skew_ms: Option<i64>,
    pub(in crate::admin) error: Option<String>,
    /// It has recently connected to a node that does not connect to it.
    #[serde(skip)]
    pub(super) is_heard_from: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(in crate::admin) enum Health {
    Up,
    Down,
    Joining,
    Suspended,
    Removed,
}

#[derive(Serialize, ToSchema)]
pub(in crate::admin) struct Link {
    pub(in crate::admin) from: String,
    pub(in crate::admin) to: String,
    pub(in crate::admin) up: bool,
}

impl Node {
    pub(super) fn new(member: &NodeInfo, members: &[NodeInfo], clock_skew_ms: Option<i64>) -> Self {
        let health = health(member);
        let towards = || {
            let links = reported_links(members).map(|(_, link)| link);
            links.filter(|link| link.peer == member.node_id && health != Health::Removed)
        };
        let (profile, keys) = (member.profile.as_ref(), member.keys.as_ref());
        let mut enrolled_by = Vec::new();
        for (_, way) in &member.vouched_by {
            if !enrolled_by.contains(way) {
                enrolled_by.push(*way);
            }
        }
        let error = match &member.report {
            Ok(NodeReport { readiness, .. }) => {
                (!readiness.is_ready()).then(|| readiness.reason().to_owned())
            }
            // Prefer a link's error, which gives the cause. The request for the report knows only
            // that the node could not be reached.
            Err(cause) if health == Health::Down => towards()
                .find_map(|link| link.error.clone())
                .or(Some(cause.clone())),
            Err(_) => None,
        };
        Self {
            node_id: member.node_id.clone(),
            is_self: member.is_self,
            status: member.status,
            health,
            url: member.url.clone(),
            issuer: profile.map(|profile| profile.issuer.clone()),
            version: profile.map(|profile| profile.version.clone()),
            mode: profile.map(|profile| profile.mode),
            enrolled_by,
            kem_public_key_der: keys.map(|keys| base64::encode(&keys.kem)),
            gossip_signing_pub_key_der: keys
                .and_then(|keys| keys.signing.as_ref())
                .map(base64::encode),
            last_sync: towards()
                .filter_map(|link| link.last_sync_ms)
                .max()
                .map(Time),
            lag_ms: towards()
                .filter(|link| link.up || health != Health::Up)
                .map(|link| link.lag_ms)
                .max(),
            is_heard_from: towards().any(|link| link.up && !link.dialled),
            clock_skew_ms: clock_skew_ms.filter(|_| health != Health::Removed),
            error,
        }
    }
}

pub(super) fn health(member: &NodeInfo) -> Health {
    match member.status {
        MemberStatus::Removed => Health::Removed,
        MemberStatus::Suspended | MemberStatus::NotAllowed => Health::Suspended,
        _ if member.report.is_ok() => Health::Up,
        MemberStatus::Active if member.profile.is_some() => Health::Down,
        MemberStatus::Active | MemberStatus::Pending => Health::Joining,
    }
}

/// Each link as one of its ends reports it, with the id of that end.
pub(super) fn reported_links(members: &[NodeInfo]) -> impl Iterator<Item = (&str, &LinkReport)> {
    members.iter().flat_map(|member| {
        let links = member.report.iter().flat_map(|report| &report.links);
        links.map(|link| (member.node_id.as_str(), link))
    })
}

/// A link is cut if an end that dials it says so, or if the other end does not answer.
pub(super) fn links(members: &[NodeInfo]) -> Vec<Link> {
    let healths: BTreeMap<_, _> = members
        .iter()
        .map(|member| (&*member.node_id, health(member)))
        .collect();
    let mut pairs = BTreeMap::new();
    for (from, link) in reported_links(members) {
        let up = match healths.get(&*link.peer) {
            None | Some(Health::Removed) => continue,
            Some(Health::Up) if !link.dialled && !link.up => continue,
            Some(health) => link.up && *health == Health::Up,
        };
        *pairs
            .entry((from.min(&link.peer), from.max(&link.peer)))
            .or_insert(true) &= up;
    }
    pairs
        .into_iter()
        .map(|((from, to), up)| Link {
            from: from.to_owned(),
            to: to.to_owned(),
            up,
        })
        .collect()
}

/// Each node's clock skew against this node. For a node that is not a neighbour, it is the sum
/// along the links that lead there.
pub(super) fn skews<'a>(own_id: &'a str, members: &'a [NodeInfo]) -> BTreeMap<&'a str, i64> {
    let measured = || {
        reported_links(members).filter_map(|(from, link)| Some((from, &*link.peer, link.skew_ms?)))
    };
    let mut skews = BTreeMap::from([(own_id, 0_i64)]);
    for _ in members {
        let known = skews.clone();
        for (from, to, ahead_ms) in
            measured().flat_map(|(from, to, ms)| [(from, to, ms), (to, from, ms.saturating_neg())])
        {
            if let Some(base_ms) = known.get(from) {
                skews.entry(to).or_insert(base_ms.saturating_add(ahead_ms));
            }
        }
        if skews.len() == known.len() {
            break;
        }
    }
    skews.remove(own_id);
    skews
}
