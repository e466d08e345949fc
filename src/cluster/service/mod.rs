//! The cluster as the rest of Kith uses it.

mod admin;
mod handle;
mod readiness;
mod report;
mod routes;
mod sealing;

pub(crate) use admin::{RemovalOptions, Seed};
pub(crate) use handle::Cluster;
pub(crate) use readiness::Readiness;
pub(crate) use report::{NodeInfo, NodeReport, Stats};
