//! Follows the configuration file: tells the cluster which `[[client]]` ids it has, and warns of
//! weak secrets in it.

use std::sync::Arc;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use crate::cluster::Cluster;
use crate::config::{Config, Live, RegistrationMode};
use crate::state::client::Strength;
use crate::state::file_client;
use crate::state::maps::FILE_CLIENTS;
use crate::store::StoreError;

const TICK: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub(crate) struct FileClients {
    cluster: Cluster,
    config: Live,
}

impl FileClients {
    pub(crate) fn new(cluster: Cluster, config: Live) -> Self {
        Self { cluster, config }
    }

    /// Records the file at the start, after each reload, and when a peer's record of it changes.
    pub(crate) async fn run(self) {
        let mut config = self.config.get();
        warn_of_weak_secrets(&config);
        let mut recorded_at = None;
        loop {
            let current = self.config.get();
            if !Arc::ptr_eq(&current, &config) {
                warn_of_weak_secrets(&current);
                (config, recorded_at) = (current, None);
            }
            let version = Some(self.cluster.store().memory().version(FILE_CLIENTS));
            // A write that fails is tried again at the next tick.
            if recorded_at != version && self.record().await.is_ok() {
                recorded_at = version;
            }
            tokio::time::sleep(TICK).await;
        }
    }

    pub(crate) async fn record(&self) -> Result<(), StoreError> {
        let (cluster, config) = (self.cluster.clone(), self.config.get());
        let ids = config.clients.iter().map(|c| c.client_id.clone()).collect();
        let record = self.cluster.store().write(move |txn| {
            let is_member = |node: &str| cluster.removal_of(node).is_none();
            file_client::record_file(txn, cluster.node_id(), &ids, is_member)
        });
        let changes = record.await?;
        for client in changes.added {
            tracing::info!(?client, "a [[client]] has joined the file");
        }
        for client in changes.removed {
            tracing::info!(
                ?client,
                "a [[client]] has left the file; its tokens stay dead if its id is used again"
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
