//! Passes FreeIPA's replicas and replication agreements to the cluster, before the first gossip
//! round and then regularly.

use std::time::Duration;

use crate::{
    cluster::{self, Cluster},
    config::{Issuer, Live},
    directory::{self, Directory},
};

/// How often to retry until the first read succeeds. The directory may start later than the Kith
/// node on the same host.
const RETRY: Duration = Duration::from_secs(5);

pub(super) struct Watcher {
    directory: Directory,
    cluster: Cluster,
    config: Live,
    last: Option<directory::Topology>,
}

impl Watcher {
    /// Makes the first read, whether it succeeds or not.
    pub(super) async fn start(directory: Directory, cluster: Cluster, config: Live) -> Self {
        let mut watcher = Self {
            directory,
            cluster,
            config,
            last: None,
        };
        watcher.read().await;
        watcher
    }

    pub(super) async fn run(mut self) {
        loop {
            let interval = Duration::from_secs(self.config.get().gossip.ipa_topology_interval_secs);
            tokio::time::sleep(if self.last.is_some() {
                interval
            } else {
                interval.min(RETRY)
            })
            .await;
            self.read().await;
        }
    }

    async fn read(&mut self) {
        let config = self.config.get();
        if !config.gossip.ipa_topology {
            return;
        }
        match self.directory.topology().await {
            Ok(Some(found)) if self.last.as_ref() != Some(&found) => {
                tracing::info!(replicas = ?found.replicas, segments = found.segments.len(), "read the topology");
                let replica = |host: &String| {
                    let url = peer_url(&config.server.issuer, host)?;
                    Some(cluster::Replica {
                        node_id: host.clone(),
                        url,
                    })
                };
                self.cluster.set_topology(cluster::Topology {
                    replicas: found.replicas.iter().filter_map(replica).collect(),
                    segments: found.segments.clone(),
                });
                self.last = Some(found);
            }
            Ok(_) => {}
            Err(cause) => tracing::warn!(%cause, "kept the last topology"),
        }
    }
}

/// `None` for a name that would not be the URL's host.
fn peer_url(issuer: &Issuer, host: &str) -> Option<String> {
    let port = issuer
        .as_url()
        .port()
        .map(|port| format!(":{port}"))
        .unwrap_or_default();
    let is_host = matches!(url::Host::parse(host), Ok(url::Host::Domain(_)));
    is_host.then(|| format!("https://{host}{port}{}", issuer.path()))
}
