//! A network that loses, repeats, delays and reorders, and whose links can be cut one way.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use futures_util::future::BoxFuture;
use tokio::{sync::oneshot, time::sleep};

use super::{
    setup::{id, index_of},
    wires::Cut,
    world::World,
};
use crate::cluster::{Call, CallError, Network, Purpose};

/// One node's connection to the network.
pub(super) struct Port {
    world: Weak<World>,
    from: usize,
}

#[derive(Clone)]
struct Packet {
    from: usize,
    to: usize,
    purpose: Purpose,
    body: Vec<u8>,
}

impl Port {
    pub(super) fn new(world: &Arc<World>, from: usize) -> Self {
        let world = Arc::downgrade(world);
        Self { world, from }
    }
}

impl Network for Port {
    fn call<'a>(&'a self, call: Call<'a>) -> BoxFuture<'a, Result<Vec<u8>, CallError>> {
        Box::pin(async move {
            let world = self.world.upgrade().ok_or(CallError::NoRoute)?;
            if world.wires.lock().cannot_dial == Some(self.from) {
                return Err(CallError::NoRoute);
            }
            let packet = Packet {
                from: self.from,
                to: index_of(call.to),
                purpose: call.purpose,
                body: call.body.to_vec(),
            };
            let mut path = vec![packet.from];
            path.extend(call.relay.map(index_of));
            path.push(packet.to);

            for hop in path.windows(2) {
                cross(&world, hop[0], hop[1], packet.body.len()).await?;
            }
            if world.wires.lock().is_lossy && world.chance(8) {
                tokio::spawn(replay(world.clone(), packet.clone()));
            }
            let reply = deliver(&world, packet).await?;
            for hop in path.windows(2).rev() {
                cross(&world, hop[1], hop[0], reply.len()).await?;
            }
            Ok(reply)
        })
    }
}

async fn cross(world: &World, from: usize, to: usize, bytes: usize) -> Result<(), CallError> {
    let (cut, is_lossy) = {
        let mut wires = world.wires.lock();
        wires.messages += 1;
        wires.bytes += bytes as u64;
        (wires.cut.get(&(from, to)).copied(), wires.is_lossy)
    };
    let slowest_ms = if is_lossy && world.chance(10) { 700 } else { 4 };
    sleep(Duration::from_millis(1 + world.number(slowest_ms))).await;
    let lost = (is_lossy && world.chance(5)).then(|| world.any_cut());
    match cut.or(lost) {
        _ if !world.setup.links(from, to) => Err(CallError::NoRoute),
        Some(Cut::Swallows) => std::future::pending().await,
        None if world.node(to).is_some() => Ok(()),
        _ => Err(CallError::Unreachable("connection refused".into())),
    }
}

/// The recipient answers in a task of its own, which goes on if the caller gives up, and ends if
/// the recipient crashes.
async fn deliver(world: &Arc<World>, packet: Packet) -> Result<Vec<u8>, CallError> {
    let reset = || CallError::Unreachable("connection reset".into());
    let node = world.node(packet.to).ok_or_else(reset)?;
    let (answered, answer) = oneshot::channel();
    let world = world.clone();
    node.local.clone().spawn(async move {
        let reply = node
            .answer(&id(packet.from), packet.purpose, &packet.body)
            .await;
        if packet.purpose == Purpose::Vote && reply.is_ok() {
            let vote = (world.elapsed_ms(), packet.from, packet.to);
            world.wires.lock().votes.push(vote);
        }
        let _ = answered.send(reply.map_err(|why| CallError::Refused(503, why.to_string())));
    });
    answer.await.map_err(|_| reset())?
}

/// Delivers a duplicate later, perhaps after a restart, a wipe or a restore.
async fn replay(world: Arc<World>, packet: Packet) {
    sleep(world.pause() * 4).await;
    let _ = deliver(&world, packet).await;
}

impl World {
    pub(super) fn any_cut(&self) -> Cut {
        if self.chance(70) {
            Cut::Refuses
        } else {
            Cut::Swallows
        }
    }
}
