//! Values that travel through browsers and clients under the wrapping key, so that any node can
//! carry on from them.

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

    /// `None` for what this cluster did not seal, or sealed with a key that is void.
    async fn open(cluster: &Cluster, text: &str) -> Result<Option<Self>> {
        Ok(cluster.open(Self::PURPOSE, text).await?)
    }
}
