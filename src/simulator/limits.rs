//! The limit on requests that wait for a vote.

use futures_util::FutureExt;

use super::{scenarios::cluster, setup::Shape, world::simulate};
use crate::{cluster::Denied, config::Mode, state::revocation::Dependencies};

#[test]
fn a_request_behind_4096_others_gets_no_vote_and_the_queue_recovers() {
    simulate(async {
        let world = cluster(2, Shape::Mesh, Mode::Strict).await;
        let (node, dependencies) = (world.node(0).unwrap(), Dependencies::default());
        let ask = || tokio::task::unconstrained(Box::pin(node.approve(&dependencies)));
        // The queue is not emptied until this task yields.
        let mut waiting: Vec<_> = (0..4096).map(|_| ask()).collect();
        assert!(waiting.iter_mut().all(|one| one.now_or_never().is_none()));
        assert!(matches!(
            ask().now_or_never(),
            Some(Err(Denied::Unavailable(_)))
        ));

        for one in waiting {
            one.await.unwrap();
        }
        ask().await.unwrap();
    });
}
