//! Keeps one task dialling each target, and decides when the node has finished starting.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{
    connection::Line,
    http_clients::Roots,
    state::{Dialer, Slot, State},
};
use crate::cluster::{
    error::StartError,
    gossip::Gossip,
    net::{
        client::Transport,
        enrol::Enroller,
        targets::{self, Target},
    },
};

const TICK: Duration = Duration::from_millis(500);
const TICK_WHILE_STARTING: Duration = Duration::from_millis(10);

impl Dialer {
    pub(in crate::cluster) fn start(
        gossip: Arc<Gossip>,
        transport: Arc<Transport>,
        enroller: Arc<Enroller>,
    ) -> Result<Arc<Self>, StartError> {
        let local = gossip.local.clone();
        let dialer = Arc::new(Self {
            local: local.clone(),
            gossip,
            transport,
            enroller,
            lines: Mutex::default(),
            discovered: Mutex::default(),
        });
        let (mut roots, began) = (Roots::read(local.config.get())?, Instant::now());
        dialer.adjust(&mut roots)?;
        dialer.note_if_started(began);
        local.spawn(dialer.clone().supervise(roots, began));
        local.spawn(dialer.clone().discover());
        Ok(dialer)
    }

    async fn supervise(self: Arc<Self>, mut roots: Roots, began: Instant) {
        loop {
            let tick = match self.local.has_started() {
                true => TICK,
                false => TICK_WHILE_STARTING,
            };
            let _ = timeout(tick, self.gossip.returned.notified()).await;
            if let Err(error) = self
                .reload(&mut roots)
                .and_then(|()| self.adjust(&mut roots))
            {
                tracing::error!(%error, "cannot dial peers with the new settings");
            }
            self.note_if_started(began);
        }
    }

    fn reload(&self, roots: &mut Roots) -> Result<(), StartError> {
        let config = self.local.config.get();
        if !Arc::ptr_eq(
            &config,
            &std::mem::replace(&mut roots.config, config.clone()),
        ) {
            let reread = Roots::read(config)?;
            if reread.ca_pem != roots.ca_pem {
                *roots = reread;
                self.retain_lines(|_| false);
            }
        }
        Ok(())
    }

    /// Starts and stops lines so that there is one for each target.
    fn adjust(self: &Arc<Self>, roots: &mut Roots) -> Result<(), StartError> {
        let (settings, topology) = (&roots.config.clone().gossip, self.local.topology.load());
        let discovered = self.discovered.lock().clone();
        let is_down = |target: &Target| {
            let lines = self.lines.lock();
            lines
                .get(target)
                .is_some_and(|slot| matches!(slot.state, State::Failed(_)))
        };
        let addresses = discovered.as_deref().unwrap_or_default();
        let wanted = targets::choose(
            settings,
            addresses,
            &topology,
            &self.local.roster(),
            is_down,
        );
        self.retain_lines(|target| wanted.contains(target));

        let mut lines = self.lines.lock();
        for target in wanted {
            if !lines.contains_key(&target) {
                let line = Line::new(self.clone(), target.clone(), roots.endpoint(&target)?);
                let stop = CancellationToken::new();
                let run = stop.clone().run_until_cancelled_owned(line.run());
                self.local.spawn(async move { run.await.unwrap_or(()) });
                let slot = Slot {
                    state: State::FirstTry,
                    node_id: None,
                    _stop: stop.drop_guard(),
                };
                lines.insert(target, slot);
            }
        }
        // A name that lists only this node may list others in a moment, as replicas start together.
        let undiscovered = discovered.is_none() || !self.local.has_started();
        let expects_peers = lines.values().any(|slot| slot.state != State::Own)
            || (settings.discover.is_some() && undiscovered)
            || (settings.ipa_topology && topology.replicas.is_empty());
        self.local.expects_peers.store(expects_peers, SeqCst);
        Ok(())
    }

    /// A node has started once it is level with every peer that answers. If none does, it waits
    /// `startup_wait_secs` for one.
    fn note_if_started(&self, began: Instant) {
        if self.local.has_started() {
            return;
        }
        let patience = Duration::from_secs(self.local.config.get().gossip.startup_wait_secs);
        let waited_enough = began.elapsed() >= patience;
        let is_level = |id: &String| self.gossip.has_caught_up_with(id);
        let under_way = self.lines.lock().values().any(|slot| match slot.state {
            State::FirstTry => !waited_enough,
            State::Linked => !slot.node_id.as_ref().is_some_and(is_level),
            State::Failed(_) | State::Own | State::Spare => false,
        });
        let informed =
            self.gossip.has_caught_up_with_any() || !self.local.expects_peers.load(SeqCst);
        if !under_way && (informed || waited_enough) {
            if !informed {
                tracing::warn!(
                    "no peer has answered; serving what this node has, which may be stale"
                );
            }
            self.local.started.store(true, SeqCst);
        }
    }

    async fn discover(self: Arc<Self>) {
        let mut last_error = None;
        loop {
            if let Some(url) = &self.local.config.get().gossip.discover {
                let error = targets::discover(url).await.map(|found| {
                    *self.discovered.lock() = Some(found);
                });
                if let Err(error) = &error
                    && last_error.as_ref() != Some(error)
                {
                    tracing::warn!(%url, %error, "cannot look up the peers");
                }
                last_error = error.err();
            }
            let interval = self.local.interval();
            sleep(if self.local.has_started() {
                interval
            } else {
                TICK
            })
            .await;
        }
    }
}
