//! Which core a process runs on, and what Linux says that it has used.

use std::process::{Command, Stdio};

/// Wrappers for a server's command.
pub const ONE_CORE: [&str; 3] = ["taskset", "--cpu-list", "0"];
pub const BOTH_CORES: [&str; 3] = ["taskset", "--cpu-list", "0,1"];
const LOAD_CORE: &str = "1";

/// `USER_HZ` is 100 on every architecture that Kith runs on.
const MICROS_PER_TICK: f64 = 10_000.0;

pub fn pin_self() {
    let pinned = Command::new("taskset")
        .args(["--cpu-list", "--pid", LOAD_CORE])
        .arg(std::process::id().to_string())
        .stdout(Stdio::null())
        .status();
    assert!(
        pinned.is_ok_and(|status| status.success()),
        "the benchmark needs taskset, and the cores 0 and 1"
    );
}

/// User and system time of all threads, ended ones included.
pub fn cpu_micros(pid: u32) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
    let ticks = fields.skip(11).take(2).map(|t| t.parse::<f64>().unwrap());
    ticks.sum::<f64>() * MICROS_PER_TICK
}

pub fn resident_mb(pid: u32) -> f64 {
    status_mb(pid, "VmRSS:")
}

/// The most that was resident since [`forget_peak`].
pub fn peak_mb(pid: u32) -> f64 {
    status_mb(pid, "VmHWM:")
}

pub fn forget_peak(pid: u32) {
    std::fs::write(format!("/proc/{pid}/clear_refs"), "5").unwrap();
}

fn status_mb(pid: u32, name: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name));
    let kib: f64 = line.unwrap().trim_end_matches("kB").trim().parse().unwrap();
    kib * 1024.0 / 1e6
}
