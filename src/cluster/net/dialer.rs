//! Keeps one task dialling each target, and decides when the node has finished starting.

mod line;

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{
    Enroller, Transport,
    client::Endpoint,
    targets::{self, Source, Target},
};
use crate::{
    cluster::{StartError, gossip::Gossip, local::Local, report::Unreached},
    config::{self, Config},
    crypto::tls,
};
use line::Line;

const TICK: Duration = Duration::from_millis(500);
const TICK_WHILE_STARTING: Duration = Duration::from_millis(10);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

pub(in crate::cluster) struct Dialer {
    local: Arc<Local>,
    gossip: Arc<Gossip>,
    transport: Arc<Transport>,
    enroller: Arc<Enroller>,
    lines: Mutex<BTreeMap<Target, Slot>>,
    /// `None` until the name has been resolved once. A failed look-up keeps the last addresses.
    discovered: Mutex<Option<Vec<SocketAddr>>>,
}

struct Slot {
    state: State,
    /// The node that was last linked here.
    node_id: Option<String>,
    _stop: DropGuard,
}

#[derive(Clone, PartialEq)]
enum State {
    FirstTry,
    Linked,
    Failed(String),
    /// The address is this node's own.
    Own,
    /// Another address already leads to the same node.
    Spare,
}

/// The HTTP client, and the roots that it was built with.
struct Roots {
    config: Arc<Config>,
    ca_pem: Option<Vec<u8>>,
    http: Option<reqwest::Client>,
}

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

    /// The addresses that lead to no member just now, and why.
    pub(in crate::cluster) fn unreached(&self) -> Vec<Unreached> {
        let lines = self.lines.lock();
        let failed = lines.iter().filter_map(|(target, slot)| match &slot.state {
            State::Failed(error) if slot.node_id.is_none() => Some(Unreached {
                url: target.to_string(),
                error: error.clone(),
            }),
            _ => None,
        });
        failed.collect()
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

    fn retain_lines(&self, keep: impl Fn(&Target) -> bool) {
        let mut lines = self.lines.lock();
        let dropped: Vec<_> = lines.extract_if(.., |target, _| !keep(target)).collect();
        for id in dropped.into_iter().filter_map(|(_, slot)| slot.node_id) {
            self.forget_if_unused(&lines, &id);
        }
    }

    fn forget_if_unused(&self, lines: &BTreeMap<Target, Slot>, id: &str) {
        if lines
            .values()
            .all(|slot| slot.node_id.as_deref() != Some(id))
        {
            self.transport.set_endpoint(id, None);
            self.gossip.hang_up(id);
        }
    }

    /// Makes `target` the way to the node `id`, unless another line already is.
    fn link(&self, target: &Target, id: &str, endpoint: &Endpoint) -> bool {
        let mut lines = self.lines.lock();
        let leads_there = |slot: &Slot| slot.node_id.as_deref() == Some(id);
        if (lines.values()).any(|slot| leads_there(slot) && slot.state == State::Linked) {
            return false;
        }
        let Some(slot) = lines.get_mut(target) else {
            return false;
        };
        slot.state = State::Linked;
        if let Some(former) = slot.node_id.replace(id.to_owned()) {
            self.forget_if_unused(&lines, &former);
        }
        self.transport.set_endpoint(id, Some(endpoint.clone()));
        true
    }

    fn set_state(&self, target: &Target, state: State) {
        if let Some(slot) = self.lines.lock().get_mut(target) {
            slot.state = state;
        }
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

impl Roots {
    fn read(config: Arc<Config>) -> Result<Self, StartError> {
        let ca_file = config.tls.as_ref().and_then(|tls| tls.ca_file.as_ref());
        let ca_pem = ca_file.map(|path| config::read_pem(path)).transpose();
        Ok(Self {
            ca_pem: ca_pem.map_err(cannot_dial)?.map(|pem| pem.to_vec()),
            config,
            http: None,
        })
    }

    /// The client is built when first needed, as a node with no peers should not pay for its roots.
    fn endpoint(&mut self, target: &Target) -> Result<Endpoint, StartError> {
        let builder = || {
            let builder = tls::http_client(self.ca_pem.as_deref()).map_err(cannot_dial)?;
            Ok::<_, StartError>(builder.no_proxy().connect_timeout(CONNECT_TIMEOUT))
        };
        let http = match (target.source, &self.http) {
            // The URL keeps its name, so that the certificate is checked against that.
            (Source::Discovered(address), _) => {
                let url = url::Url::parse(&target.url).map_err(cannot_dial)?;
                let pinned = builder()?.resolve(url.host_str().unwrap_or_default(), address);
                pinned.build().map_err(cannot_dial)?
            }
            (_, Some(http)) => http.clone(),
            (_, None) => self
                .http
                .insert(builder()?.build().map_err(cannot_dial)?)
                .clone(),
        };
        let url = target.url.clone();
        Ok(Endpoint { url, http })
    }
}

fn cannot_dial(error: impl std::fmt::Display) -> StartError {
    StartError::Client(error.to_string())
}
