//! Dials every peer, and keeps the connections up.

mod connection;
mod http_clients;
mod state;
mod supervisor;

pub(in crate::cluster) use state::{Dialer, Unreached};
