//! One picture of the cluster: its members, their links and what is wrong.

use serde::Serialize;
use utoipa::ToSchema;

use super::diagnosis::{self, Problem};
use super::health::{Health, Link, Node, links, skews};
use crate::cluster::NodeInfo;
use crate::config::Config;

#[derive(Serialize, ToSchema)]
pub(in crate::admin) struct Report {
    /// The node whose view this is.
    pub(in crate::admin) node_id: String,
    pub(in crate::admin) summary: String,
    /// Without those that were removed.
    pub(in crate::admin) members: usize,
    pub(in crate::admin) nodes_up: usize,
    pub(in crate::admin) nodes: Vec<Node>,
    pub(in crate::admin) links: Vec<Link>,
    /// The worst first. Empty when all is well.
    pub(in crate::admin) problems: Vec<Problem>,
}

impl Report {
    pub(super) fn new(
        own_id: &str,
        members: &[NodeInfo],
        config: &Config,
        other_problems: Vec<Problem>,
    ) -> Self {
        let skews = skews(own_id, members);
        let nodes: Vec<_> = members
            .iter()
            .map(|member| Node::new(member, members, skews.get(&*member.node_id).copied()))
            .collect();
        let mut problems = diagnosis::problems(members, &nodes, &config.cluster, &config.own_url());
        problems.extend(other_problems);
        let nodes_up = nodes
            .iter()
            .filter(|node| node.health == Health::Up)
            .count();
        let count = nodes
            .iter()
            .filter(|node| node.health != Health::Removed)
            .count();
        let summary = match (count, problems.is_empty()) {
            (1, true) => "This node runs alone, and is well.".to_owned(),
            (_, true) => format!("All {count} nodes are up and in step."),
            (_, false) => format!("{nodes_up} of {count} up, and something needs attention."),
        };
        Self {
            node_id: own_id.to_owned(),
            summary,
            members: count,
            nodes_up,
            links: links(members),
            nodes,
            problems,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::{LinkReport, MemberStatus, NodeReport, Readiness};
    use crate::config::Mode;
    use crate::state::member::Profile;

    /// A member that is up, with the clock of each peer that it dials.
    fn member(id: &str, version: &str, peers: &[(&str, i64)]) -> NodeInfo {
        let link = |&(peer, skew_ms): &(&str, i64)| LinkReport {
            peer: peer.to_owned(),
            up: true,
            dialled: true,
            last_sync_ms: Some(1),
            lag_ms: 0,
            skew_ms: Some(skew_ms),
            error: None,
        };
        NodeInfo {
            node_id: id.to_owned(),
            is_self: id == "a",
            status: MemberStatus::Active,
            url: None,
            keys: None,
            profile: Some(Profile {
                issuer: String::new(),
                version: version.to_owned(),
                mode: Mode::Eventual,
                epoch: 0,
                format: None,
            }),
            vouched_by: Vec::new(),
            removed_at_ms: None,
            report: Ok(NodeReport {
                readiness: Readiness::Ready,
                wrapping_key_id: None,
                links: peers.iter().map(link).collect(),
                unreached: Vec::new(),
                quorum_k: None,
            }),
        }
    }

    #[test]
    fn a_wrong_clock_and_another_version_are_found_beyond_the_neighbours() {
        let line = [
            member("a", "1.0", &[("b", 200)]),
            member("b", "1.0", &[]),
            member("c", "1.1", &[("b", -3_600_000)]),
        ];
        let report = Report::new("a", &line, &Config::from_toml("").unwrap(), Vec::new());
        let problems: Vec<_> = report
            .problems
            .iter()
            .map(|problem| &problem.what)
            .collect();
        let expected = [
            "The clock of c is 3600 seconds ahead of this node's.",
            "The versions are mixed: 1.0 on a, b; 1.1 on c.",
        ];
        assert_eq!(problems, expected);
        assert_eq!(report.links.len(), 2);
    }
}
