//! Follows the configuration file: tells the cluster which `[[client]]` tables it has, and warns of
//! what is wrong with them.

use std::collections::BTreeSet;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use crate::cluster::Cluster;
use crate::config::{Config, Live, RegistrationMode};
use crate::oauth::endpoints::warn_of_overlaps;
use crate::state::client::{self, Clients, Strength};
use crate::state::file_client;
use crate::store::StoreError;

const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct FileClients {
    cluster: Cluster,
    clients: Clients,
    config: Live,
}

impl FileClients {
    pub(crate) fn new(cluster: Cluster, clients: Clients, config: Live) -> Self {
        Self {
            cluster,
            clients,
            config,
        }
    }

    /// Records the file again when a peer's listing changes, because a removal can cross a listing.
    pub(crate) async fn run(self) {
        let (mut recorded_at, mut superseded) = (None, BTreeSet::new());
        loop {
            let changed = self.cluster.store().memory().changed();
            let version = Some(self.clients.file_version());
            if recorded_at != version {
                if self.record().await.is_err() {
                    tokio::time::sleep(RETRY_PAUSE).await;
                    continue;
                }
                recorded_at = version;
                superseded = self.warn_of_superseded(&superseded);
            }
            changed.await;
        }
    }

    /// For the start, and for each reload.
    pub(crate) fn log_warnings(&self) {
        warn_of_weak_secrets(&self.config.get());
        warn_of_overlaps(&self.clients);
    }

    /// Warns of those that are not `known`, and returns them all.
    fn warn_of_superseded(&self, known: &BTreeSet<String>) -> BTreeSet<String> {
        let mut superseded = self.clients.all();
        superseded.retain(|client| client.is_superseded);
        let ids: BTreeSet<_> = superseded.iter().map(|c| c.id().to_owned()).collect();
        for client in ids.difference(known) {
            tracing::warn!(
                ?client,
                "another node's file has given the id of this [[client]] to another application; \
                 this node refuses the client until its file has the new table"
            );
        }
        ids
    }

    pub(crate) async fn record(&self) -> Result<(), StoreError> {
        let (cluster, config) = (self.cluster.clone(), self.config.clone());
        // The settings are read inside the write, so an older file is never recorded after a newer.
        let record = self.cluster.store().write(move |txn| {
            file_client::record_file(txn, cluster.node_id(), &client::fingerprints(&config.get()))
        });
        let changes = record.await?;
        for client in changes.added {
            tracing::info!(?client, "a [[client]] has joined the file");
        }
        for client in changes.removed {
            tracing::info!(
                ?client,
                "a [[client]] has left the file; its tokens end for good once it has left every file"
            );
        }
        Ok(())
    }
}

fn warn_of_weak_secrets(config: &Config) {
    const ADVICE: &str = "is weak; replace it with the output of `openssl rand -hex 32`";
    let is_weak = |secret: &SecretString| Strength::of(secret.expose_secret()) == Strength::Weak;
    for client in &config.clients {
        if client.secret.as_ref().is_some_and(is_weak) {
            tracing::warn!("the secret of the client {:?} {ADVICE}", client.client_id);
        }
    }
    if config.registration.mode == RegistrationMode::Token
        && (config.secrets.registration_token.as_ref()).is_some_and(is_weak)
    {
        tracing::warn!("KITH_REGISTRATION_TOKEN {ADVICE}");
    }
}
