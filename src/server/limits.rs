//! Limits on the memory and time that a caller can use. `docs/reference/limits.md` lists these for
//! operators.

use std::time::Duration;

/// The request line and all headers. A Kerberos ticket with many groups takes 64 KiB.
pub(super) const HEAD_BYTES: usize = 128 << 10;
pub(super) const BODY_BYTES: usize = 64 << 10;
/// This is smaller because what a client registers is stored on every node.
pub(super) const REGISTRATION_BODY_BYTES: usize = 16 << 10;
pub(super) const ADMIN_BODY_BYTES: usize = 256 << 10;

pub(super) const CONNECTIONS: usize = 2048;
/// A connection that has received more than this in one request keeps buffers of that size.
pub(super) const LARGE_REQUEST_BYTES: usize = 16 << 10;
pub(super) const LARGE_CONNECTIONS: usize = 128;

/// The time allowed for the TLS handshake and a request's head, and as much again for its body.
pub(super) const RECEIVE_TIME: Duration = Duration::from_secs(10);
pub(super) const ANSWER_TIME: Duration = Duration::from_secs(60);
/// The time allowed to read a response and begin the next request. It is longer than the 60 s for
/// which load balancers keep a connection, so they close it first and never send a request on one
/// that the node is closing.
pub(super) const IDLE_TIME: Duration = Duration::from_secs(75);
/// How long the rest of a refused request is discarded, so that its sender can read the refusal.
pub(super) const LINGER_TIME: Duration = Duration::from_secs(2);

/// How long a stopping node waits for requests in progress.
pub(super) const SHUTDOWN_TIME: Duration = Duration::from_secs(10);
/// How long a stopping node gives an idle connection to send its last request.
pub(super) const SHUTDOWN_IDLE_TIME: Duration = Duration::from_millis(250);
