//! What a node id may look like.

use crate::cluster::error::ClusterError;

const MAX_NODE_ID_BYTES: usize = 253;

/// An id goes into headers, logs and URLs, so it is kept to what a host name could be, and a little more.
pub(in crate::cluster) fn check_node_id(id: &str) -> Result<(), ClusterError> {
    let is_plain = id
        .bytes()
        .all(|byte| byte.is_ascii_graphic() && byte != b'/');
    if is_plain && (1..=MAX_NODE_ID_BYTES).contains(&id.len()) {
        return Ok(());
    }
    Err(ClusterError::Invalid(format!(
        "a node id is 1 to {MAX_NODE_ID_BYTES} ASCII characters, with no space or slash, unlike {id:?}"
    )))
}
