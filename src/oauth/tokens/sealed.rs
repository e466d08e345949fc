//! Values that are sealed: encrypted with the cluster's wrapping key and given to a browser or a
//! client. Any node can open one when it comes back, so nothing needs to be stored.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cluster::Cluster;
use crate::oauth::wire::error::Result;

pub(crate) trait Sealed: Serialize + DeserializeOwned + Send {
    /// Selects the key, so that one kind of value never opens as another.
    const PURPOSE: &'static str;

    fn seal(&self, cluster: &Cluster) -> Result<String> {
        Ok(cluster.seal(Self::PURPOSE, self)?)
    }

    /// `None` if this cluster did not seal the text, or no longer accepts the key that did.
    async fn open(cluster: &Cluster, text: &str) -> Result<Option<Self>> {
        Ok(cluster.open(Self::PURPOSE, text).await?)
    }
}
