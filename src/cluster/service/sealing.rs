//! Sealing cookies and codes with the wrapping key, and opening them on any node.

use serde::{Serialize, de::DeserializeOwned};
use uuid::Uuid;

use super::handle::Cluster;
use crate::{
    cluster::{error::ClusterError, gossip::PEER_WAIT, local_node::wait_until},
    crdt::cbor,
    crypto::seal,
};

impl Cluster {
    pub(crate) fn wrapping_key_id(&self) -> Option<Uuid> {
        self.0.keyring.view().sealing().map(seal::WrappingKey::id)
    }

    pub(crate) fn seal<T: Serialize + ?Sized>(
        &self,
        purpose: &'static str,
        value: &T,
    ) -> Result<String, ClusterError> {
        let view = self.0.keyring.view();
        let key = view.sealing().ok_or(ClusterError::NoKey)?;
        Ok(key.seal(purpose, &cbor::encode(value)))
    }

    /// Returns `None` unless the value was sealed for this purpose, with a key that is still valid.
    pub(crate) async fn open<T: DeserializeOwned>(
        &self,
        purpose: &'static str,
        sealed: &str,
    ) -> Result<Option<T>, ClusterError> {
        let (keyring, Some(id)) = (&self.0.keyring, seal::key_id(sealed)) else {
            return Ok(None);
        };
        if !keyring.view().lineage.contains(id) {
            self.catch_up().await;
        }
        if !keyring.view().opens(id, self.store().now_ms()) {
            return Ok(None);
        }
        if keyring.view().key(id).is_none() {
            wait_until(&keyring.key_added, PEER_WAIT, || {
                keyring.view().key(id).is_some()
            })
            .await;
        }
        let view = keyring.view();
        let plain = view
            .key(id)
            .ok_or(ClusterError::NoKey)?
            .open(purpose, sealed);
        Ok(plain.and_then(|plain| cbor::decode(&plain).ok()))
    }
}
