//! Records in the cluster which `[[client]]` tables this node's configuration file has, and warns
//! of mistakes in them.

use std::collections::BTreeSet;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use crate::cluster::Cluster;
use crate::config::{Config, Live, RegistrationMode};
use crate::oauth::endpoints::warn_of_overlaps;
use crate::state::client::{self, Clients, SecretStrength};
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

    /// Records the file whenever it is reloaded, and whenever a peer records its own, because one
    /// node may remove a client while another still lists it.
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

    /// Call this at start-up and after each reload.
    pub(crate) fn log_warnings(&self) {
        warn_of_weak_secrets(&self.config.get());
        warn_of_overlaps(&self.clients);
    }

    /// Returns the ids that another node's file has given to another application, and warns of
    /// those that are not `known` yet.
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
    let is_weak =
        |secret: &SecretString| SecretStrength::of(secret.expose_secret()) == SecretStrength::Weak;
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
