//! Free loopback ports that stay a test's own, even while nothing listens on them.

use std::fs::File;
use std::net::TcpListener;

/// Below the range from which the kernel takes ports for outgoing connections and for port 0.
const RANGE: std::ops::Range<u16> = 20_000..30_000;

/// A lock file keeps every other test, in any process, off the port until this is dropped.
pub struct Port {
    number: u16,
    _lock: File,
}

impl Port {
    pub fn reserve() -> Self {
        let user = rustix::process::getuid().as_raw();
        let locks = std::env::temp_dir().join(format!("kith-test-ports-{user}"));
        std::fs::create_dir_all(&locks).unwrap();
        for number in std::iter::repeat_with(|| fastrand::u16(RANGE)).take(1000) {
            let lock = File::create(locks.join(number.to_string())).unwrap();
            if lock.try_lock().is_ok() && TcpListener::bind(("127.0.0.1", number)).is_ok() {
                return Self {
                    number,
                    _lock: lock,
                };
            }
        }
        panic!("no free port in {RANGE:?}");
    }

    pub fn number(&self) -> u16 {
        self.number
    }
}

impl std::fmt::Display for Port {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.number.fmt(f)
    }
}
