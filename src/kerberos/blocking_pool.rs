//! Runs GSSAPI's blocking calls on a bounded number of threads, with a bounded wait.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use super::Error;

const WAIT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(super) struct BlockingPool {
    waits_on: &'static str,
    threads: Arc<Semaphore>,
    /// After a call has taken longer than `WAIT`, all calls are refused for this long.
    cooldown: Duration,
    last_overrun: Arc<Mutex<Option<Instant>>>,
}

impl BlockingPool {
    pub(super) fn new(waits_on: &'static str, threads: usize) -> Self {
        Self {
            waits_on,
            threads: Arc::new(Semaphore::new(threads)),
            cooldown: Duration::ZERO,
            last_overrun: Arc::default(),
        }
    }

    pub(super) fn with_cooldown(self, cooldown: Duration) -> Self {
        Self { cooldown, ..self }
    }

    /// Runs `call` on a thread of its own. A call cannot be interrupted, so it counts against the
    /// limit until it returns, even if the caller has timed out. Tokio's blocking threads are not
    /// used, because the runtime would wait for them at shutdown.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        call: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let answer = async {
            let permit = self.threads.clone().acquire_owned().await.ok()?;
            if self
                .last_overrun
                .lock()
                .is_some_and(|at| at.elapsed() < self.cooldown)
            {
                return None;
            }
            let (sender, receiver) = oneshot::channel();
            let last_overrun = self.last_overrun.clone();
            let work = move || {
                let began = Instant::now();
                let _ = sender.send(call());
                if began.elapsed() > WAIT {
                    *last_overrun.lock() = Some(Instant::now());
                }
                drop(permit);
            };
            std::thread::Builder::new()
                .name("gssapi".into())
                .spawn(work)
                .ok()?;
            receiver.await.ok()
        };
        match tokio::time::timeout(WAIT, answer).await {
            Ok(Some(result)) => result,
            _ => Err(Error::Unavailable(format!(
                "{} did not answer",
                self.waits_on
            ))),
        }
    }
}
