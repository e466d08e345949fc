//! The modes' guarantees, on real processes that are killed, stopped, cut off and out of disk.
//!
//! `FAULT_SEED=N` picks other faults and requests, though timing varies from run to run anyway.
//! `FAULT_CODES=1000` gives the races their full size, which takes some minutes.

mod checker;
#[cfg(target_os = "linux")]
mod disk;
mod history;
mod races;
mod rig;
mod split;
mod workload;
