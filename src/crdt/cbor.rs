//! The encoding of records and messages.

use serde::{Serialize, de::DeserializeOwned};

/// Several times the depth of anything Kith writes, and far from the end of the stack.
const MAX_DEPTH: usize = 32;

#[derive(Debug, Clone, thiserror::Error)]
#[error("malformed CBOR: {0}")]
pub(crate) struct Malformed(String);

pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(64);
    if let Err(error) = ciborium::into_writer(value, &mut bytes) {
        // Only a hand-written `Serialize` can fail here. Empty input decodes as nothing.
        tracing::error!(%error, "a value could not be encoded");
        bytes.clear();
    }
    bytes
}

pub(crate) fn decode<T: DeserializeOwned>(mut bytes: &[u8]) -> Result<T, Malformed> {
    let value = ciborium::de::from_reader_with_recursion_limit(&mut bytes, MAX_DEPTH)
        .map_err(|error| Malformed(error.to_string()))?;
    if bytes.is_empty() {
        Ok(value)
    } else {
        Err(Malformed("bytes follow the value".into()))
    }
}
