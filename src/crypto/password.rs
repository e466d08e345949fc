//! Argon2id for people's passwords, on a few threads of its own behind a bounded queue.

use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, LazyLock};

use argon2::password_hash::phc::{Output, PasswordHash, Salt};
use argon2::{Algorithm, Params, Version};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use zeroize::Zeroizing;

use super::hash::{argon2id, equal, stretch};
use super::random;

/// Each worker holds 19 MiB while it hashes.
const MAX_WORKERS: usize = 4;
const MAX_WAITING: usize = 256;

type Job = Box<dyn FnOnce() + Send>;

#[derive(Debug, thiserror::Error)]
#[error("too many passwords are waiting to be checked")]
pub(crate) struct Busy;

/// A PHC string with a fresh salt.
pub(crate) async fn hash(password: &str) -> Result<String, Busy> {
    let password = Zeroizing::new(password.to_owned());
    queue(move || {
        hash_now(&password).expect("the parameters are valid, and a password is under 4 GiB")
    })
    .await
}

/// With no `stored` hash the answer is no and takes as long, so timing does not tell who has an account.
pub(crate) async fn verify(password: &str, stored: Option<&str>) -> Result<bool, Busy> {
    let password = Zeroizing::new(password.to_owned());
    let stored = stored.and_then(|stored| PasswordHash::new(stored).ok());
    queue(move || match stored {
        Some(stored) => verify_now(&password, &stored) == Some(true),
        None => {
            std::hint::black_box(stretch(password.as_bytes(), b""));
            false
        }
    })
    .await
}

fn hash_now(password: &str) -> Option<String> {
    let salt = random::bytes::<16>();
    let output = argon2id(Params::DEFAULT, password.as_bytes(), &salt).ok()?;
    let hash = PasswordHash {
        algorithm: Algorithm::Argon2id.ident(),
        version: Some(Version::V0x13.into()),
        params: Params::DEFAULT.try_into().ok()?,
        salt: Some(Salt::new(&salt).ok()?),
        hash: Some(Output::new(&output).ok()?),
    };
    Some(hash.to_string())
}

fn verify_now(password: &str, stored: &PasswordHash) -> Option<bool> {
    let output = argon2id(
        stored.try_into().ok()?,
        password.as_bytes(),
        stored.salt.as_ref()?.as_ref(),
    );
    Some(equal(&output.ok()?, stored.hash.as_ref()?.as_bytes()))
}

async fn queue<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Busy> {
    static WORKERS: LazyLock<SyncSender<Job>> = LazyLock::new(start_workers);
    let (reply, answer) = oneshot::channel();
    let job = move || {
        // A caller that has hung up gets no work done for it.
        if !reply.is_closed() {
            let _ = reply.send(work());
        }
    };
    WORKERS.try_send(Box::new(job)).map_err(|_| Busy)?;
    answer.await.map_err(|_| Busy)
}

fn start_workers() -> SyncSender<Job> {
    let (sender, jobs) = mpsc::sync_channel::<Job>(MAX_WAITING);
    let jobs = Arc::new(Mutex::new(jobs));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    for _ in 0..cores.min(MAX_WORKERS) {
        let jobs = Arc::clone(&jobs);
        let next = move || jobs.lock().recv().ok();
        let worker = move || std::iter::from_fn(next).for_each(|job| job());
        if let Err(error) = std::thread::Builder::new()
            .name("argon2".into())
            .spawn(worker)
        {
            tracing::error!(%error, "cannot start a thread for password hashing");
        }
    }
    sender
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_the_right_password_verifies() {
        let stored = hash("correct horse").await.unwrap();
        assert!(stored.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
        let library = argon2::Argon2::default();
        argon2::PasswordVerifier::<str>::verify_password(&library, b"correct horse", &stored)
            .unwrap();
        assert!(verify("correct horse", Some(&stored)).await.unwrap());
        assert!(!verify("correct horse ", Some(&stored)).await.unwrap());
    }

    #[tokio::test]
    async fn a_missing_or_damaged_hash_verifies_nothing() {
        for stored in [None, Some(""), Some("$argon2id$v=19$m=19456,t=2,p=1")] {
            assert!(!verify("", stored).await.unwrap());
        }
    }
}
