//! How many questions the directory is asked at once, and how long one may take.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures_util::future::join_all;
use tokio::time::{Instant, timeout};

use super::{CONNECTIONS, Duration, Semaphore, with_deadline};

#[tokio::test(start_paused = true)]
async fn sixteen_questions_wait_on_a_hung_directory_and_all_give_up_after_twenty_seconds() {
    let (permits, asked) = (Semaphore::new(CONNECTIONS), AtomicUsize::new(0));
    let question = |_| {
        let work = async {
            asked.fetch_add(1, Relaxed);
            std::future::pending().await
        };
        with_deadline::<()>(&permits, Box::pin(work))
    };
    let began = Instant::now();
    let mut all = Box::pin(join_all((0..17).map(question)));
    assert!(timeout(Duration::from_secs(19), &mut all).await.is_err());
    assert_eq!(asked.load(Relaxed), 16);
    assert!(all.await.iter().all(Result::is_err));
    assert_eq!(began.elapsed().as_secs(), 20);
}
