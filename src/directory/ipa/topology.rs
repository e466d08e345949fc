//! The replicas of the domain, and the replication agreements between them.

use super::{Ipa, grant::Grant};
use crate::directory::Unavailable;
use crate::directory::ldap::entry::Search;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Topology {
    /// Host names, sorted. Never empty.
    pub(crate) replicas: Vec<String>,
    pub(crate) segments: Vec<(String, String)>,
}

const ENDS: &[&str] = &["ipaReplTopoSegmentLeftNode", "ipaReplTopoSegmentRightNode"];

impl Ipa {
    pub(in crate::directory) async fn topology(&self) -> Result<Topology, Unavailable> {
        let masters = Search::children("cn=masters,cn=ipa,cn=etc", "(objectClass=*)", &["cn"]);
        let masters = self.replicas.search(masters).await?;
        let mut replicas: Vec<_> = masters
            .iter()
            .filter_map(|master| Some(master.first("cn")?.to_lowercase()))
            .collect();
        replicas.sort_unstable();

        // The CA's suffix has segments of its own, between only some of the replicas.
        let domain = "cn=domain,cn=topology,cn=ipa,cn=etc";
        let search = Search::children(domain, "(objectClass=ipaReplTopoSegment)", ENDS);
        let entries = self.replicas.search(search).await?;
        // Two replicas always have a segment, so finding none means that the service may not see
        // them.
        if replicas.is_empty() || (replicas.len() > 1 && entries.is_empty()) {
            return Err(Grant::Topology.missing(domain));
        }
        let mut segments = Vec::new();
        for entry in &entries {
            entry.require(ENDS, Grant::Topology)?;
            // A segment can remain after its replica is removed. It must not keep that host on the
            // allowlist.
            let mut ends = ENDS.iter().map(|end| {
                Some(entry.first(end)?.to_lowercase()).filter(|host| replicas.contains(host))
            });
            segments.extend(ends.next().flatten().zip(ends.next().flatten()));
        }
        segments.sort_unstable();
        Ok(Topology { replicas, segments })
    }
}
