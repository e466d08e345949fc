//! Keeps one task dialling each target, and decides when the node has finished starting.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{
    connection::Connection,
    http_clients::HttpClients,
    state::{ConnectionStatus, Dialer, State},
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
            connections: Mutex::default(),
            discovered: Mutex::default(),
        });
        let (mut clients, began) = (HttpClients::read(local.config.get())?, Instant::now());
        dialer.adjust(&mut clients)?;
        dialer.note_if_started(began);
        local.spawn(dialer.clone().supervise(clients, began));
        local.spawn(dialer.clone().discover());
        Ok(dialer)
    }

    async fn supervise(self: Arc<Self>, mut clients: HttpClients, began: Instant) {
        loop {
            let tick = match self.local.has_started() {
                true => TICK,
                false => TICK_WHILE_STARTING,
            };
            let _ = timeout(tick, self.gossip.retry_now.notified()).await;
            if let Err(error) = self
                .reload(&mut clients)
                .and_then(|()| self.adjust(&mut clients))
            {
                tracing::error!(%error, "cannot dial peers with the new settings");
            }
            self.note_if_started(began);
        }
    }

    fn reload(&self, clients: &mut HttpClients) -> Result<(), StartError> {
        let config = self.local.config.get();
        if !Arc::ptr_eq(
            &config,
            &std::mem::replace(&mut clients.config, config.clone()),
        ) {
            let reread = HttpClients::read(config)?;
            if reread.ca_pem != clients.ca_pem {
                *clients = reread;
                self.retain_connections(|_| false);
            }
        }
        Ok(())
    }

    /// Starts and stops connections so that there is one for each target.
    fn adjust(self: &Arc<Self>, clients: &mut HttpClients) -> Result<(), StartError> {
        let (settings, topology) = (&clients.config.clone().gossip, self.local.topology.load());
        let discovered = self.discovered.lock().clone();
        let is_down = |target: &Target| {
            let connections = self.connections.lock();
            connections
                .get(target)
                .is_some_and(|status| matches!(status.state, State::Failed(_)))
        };
        let addresses = discovered.as_deref().unwrap_or_default();
        let wanted = targets::choose(
            settings,
            addresses,
            &topology,
            &self.local.roster(),
            is_down,
        );
        self.retain_connections(|target| wanted.contains(target));

        let mut connections = self.connections.lock();
        for target in wanted {
            if !connections.contains_key(&target) {
                let connection =
                    Connection::new(self.clone(), target.clone(), clients.endpoint(&target)?);
                let stop = CancellationToken::new();
                let run = stop.clone().run_until_cancelled_owned(connection.run());
                self.local.spawn(async move { run.await.unwrap_or(()) });
                let status = ConnectionStatus {
                    state: State::FirstTry,
                    node_id: None,
                    _stop: stop.drop_guard(),
                };
                connections.insert(target, status);
            }
        }
        // A name that lists only this node may list others in a moment, as replicas start together.
        let undiscovered = discovered.is_none() || !self.local.has_started();
        let expects_peers = connections
            .values()
            .any(|status| status.state != State::Own)
            || (settings.discover.is_some() && undiscovered)
            || (settings.ipa_topology && topology.replicas.is_empty());
        self.local.expects_peers.store(expects_peers, SeqCst);
        Ok(())
    }

    /// A node has started once it has caught up with every peer that answers. If none answers, it
    /// waits `startup_wait_secs` for one.
    fn note_if_started(&self, began: Instant) {
        if self.local.has_started() {
            return;
        }
        let startup_wait = Duration::from_secs(self.local.config.get().gossip.startup_wait_secs);
        let waited_enough = began.elapsed() >= startup_wait;
        let is_caught_up = |id: &String| self.gossip.has_caught_up_with(id);
        let under_way = self
            .connections
            .lock()
            .values()
            .any(|status| match status.state {
                State::FirstTry => !waited_enough,
                State::Linked => !status.node_id.as_ref().is_some_and(is_caught_up),
                State::Failed(_) | State::Own | State::Duplicate => false,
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
