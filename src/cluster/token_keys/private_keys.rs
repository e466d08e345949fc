//! This node's private token keys, as they are kept in `node_keys.token_keys`.

use std::{collections::BTreeMap, sync::Arc};

use serde_bytes::{ByteBuf, Bytes};
use zeroize::Zeroizing;

use crate::{
    crdt::cbor,
    crypto::jwt::{Algorithm, JwtError, Signer},
};

/// By `kid`.
pub(super) type PrivateKeys = BTreeMap<String, Arc<Signer>>;

/// A key that cannot be read is left out. It is then retired, like any key whose private half is
/// lost.
pub(super) fn decode(bytes: &[u8]) -> PrivateKeys {
    let stored: Vec<(String, ByteBuf)> = cbor::decode(bytes).unwrap_or_else(|_| {
        tracing::warn!("the stored token keys are damaged, and are replaced");
        Vec::new()
    });
    let read = |(algorithm, der): (String, ByteBuf)| {
        let der = Zeroizing::new(der.into_vec());
        let signer = algorithm
            .parse::<Algorithm>()
            .and_then(|algorithm| Signer::from_der(algorithm, &der));
        let signer = signer
            .inspect_err(|error| tracing::warn!(%error, "a stored token key is replaced"))
            .ok()?;
        Some((signer.kid().to_owned(), Arc::new(signer)))
    };
    stored.into_iter().filter_map(read).collect()
}

pub(super) fn encode(private_keys: &PrivateKeys) -> Result<Zeroizing<Vec<u8>>, JwtError> {
    let keys = private_keys
        .values()
        .map(|signer| Ok((signer.algorithm(), signer.to_der()?)));
    let keys = keys.collect::<Result<Vec<_>, JwtError>>()?;
    let stored: Vec<_> = keys
        .iter()
        .map(|(algorithm, der)| (algorithm, Bytes::new(der)))
        .collect();
    Ok(cbor::encode(&stored).into())
}
