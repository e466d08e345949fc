//! A serving node's life: start, reload on SIGHUP, and a clean stop.

use std::sync::Arc;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::{error, info, warn};

use super::app::{App, Inputs};
use super::connections::Connections;
use super::edge::Edge;
use super::health::Health;
use super::listener::{self, Listener};
use super::metrics::Traffic;
use super::socket::Socket;
use super::tls::Certificates;
use super::{Error, app, check_certificate, logging, restored, say};
use crate::config::{Config, Live, LogFormat, Source};
use crate::oauth::FileClients;

pub(super) async fn serve(source: Source) -> Result<(), Error> {
    // This comes first, because a SIGHUP would end the process until the handler is installed.
    let hangups = signal(SignalKind::hangup())?;
    let mut stop = Stop([
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    ]);

    // Everything that can be checked without the database is checked first, so a failed start
    // changes no data.
    let config = source.load()?;
    let certificates = Certificates::load(&config)?;
    let inputs = Inputs::read(&config)?;
    let socket = Socket::bind(&config.server.listen)?;
    logging::install(&config.log)?;
    check_certificate::log_faults(&config);
    restored::record(&config).await?;

    let live = Live::new(config);
    let config = live.get();
    let app = App::open(&live, inputs).await?;
    config
        .warnings()
        .iter()
        .for_each(|warning| warn!("{warning}"));
    app.file_clients.log_warnings();
    let connections = Connections::new(listener::connection_limit());
    let traffic = Arc::new(Traffic::new(connections.clone(), certificates.clone()));
    let health = Health::new(app.cluster.clone());
    announce(&config, &app);

    let reloader = Reloader {
        source,
        live: live.clone(),
        certificates: certificates.clone(),
        traffic: traffic.clone(),
        file_clients: app.file_clients.clone(),
    };
    let background = [
        tokio::spawn(reloader.run(hangups)),
        tokio::spawn(report_ready(health.clone())),
    ];
    let edge = Edge {
        router: app.router(&health, traffic.clone()),
        config: live,
        health: health.clone(),
        traffic,
        site: app.site.clone(),
    };
    let stopped = async move {
        stop.requested().await;
        info!("stopping");
        notify(&[NotifyState::Stopping]);
        health.begin_draining();
        let drain = Duration::from_secs(config.server.drain_secs);
        // A second signal means that the operator will not wait.
        let _ = tokio::time::timeout(drain, stop.requested()).await;
    };
    let listener = Listener {
        connections,
        certificates,
        edge,
    };
    // The accept loop is spawned so that it shares the worker threads with the connections.
    tokio::spawn(listener.serve(socket, stopped)).await?;

    background.iter().for_each(tokio::task::JoinHandle::abort);
    app.close().await;
    info!("stopped");
    Ok(())
}

fn announce(config: &Config, app: &App) {
    let (server, password_file) = (&config.server, app.directory.admin_password_file());
    info!(
        version = env!("CARGO_PKG_VERSION"),
        node_id = app.cluster.node_id(),
        listen = %server.listen,
        issuer = %server.issuer,
        mode = %config.cluster.distributed_mode,
        database = %config.db.path.display(),
        "listening",
    );
    let console = server.issuer.url("/ui/admin");
    match (password_file, config.log.format) {
        (Some(file), LogFormat::Text) => {
            say(format!(
                "Sign in at {console} as admin, with the password in {}",
                file.display()
            ));
        }
        (None, LogFormat::Text) => say(format!("Sign in at {console}")),
        (Some(file), LogFormat::Json) => {
            info!(file = %file.display(), "the first password of admin is in a file")
        }
        (None, LogFormat::Json) => {}
    }
}

async fn report_ready(health: Health) {
    health.started().await;
    notify(&[NotifyState::Ready]);
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        warn!(%error, "cannot reach systemd's notification socket");
    }
}

struct Stop([Signal; 2]);

impl Stop {
    async fn requested(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

struct Reloader {
    source: Source,
    live: Live,
    certificates: Option<Certificates>,
    traffic: Arc<Traffic>,
    file_clients: FileClients,
}

impl Reloader {
    async fn run(self, mut hangups: Signal) {
        while hangups.recv().await.is_some() {
            if let Ok(now) = NotifyState::monotonic_usec_now() {
                notify(&[NotifyState::Reloading, now]);
            }
            let outcome = tokio::task::block_in_place(|| self.reload());
            self.traffic.note_reload(outcome.is_ok());
            match outcome {
                Ok(()) => {
                    if let Err(cause) = self.file_clients.record().await {
                        warn!(%cause, "could not record which clients the file has");
                    }
                    info!("reloaded the configuration");
                }
                Err(cause) => error!("kept the old configuration: {cause}"),
            }
            notify(&[NotifyState::Ready]);
        }
    }

    /// Everything is read and checked before anything is replaced.
    fn reload(&self) -> Result<(), Error> {
        let (next, waiting) = self.live.get().reloaded(self.source.load()?)?;
        let certificates = Certificates::load(&next)?;
        app::check_clients(&next)?;

        next.warnings()
            .iter()
            .for_each(|warning| warn!("{warning}"));
        check_certificate::log_faults(&next);
        if let (Some(serving), Some(newer)) = (&self.certificates, &certificates) {
            serving.replace(newer);
        }
        self.live.replace(next);
        self.file_clients.log_warnings();
        if !waiting.is_empty() {
            warn!("these changes need a restart: {}", waiting.join(", "));
        }
        Ok(())
    }
}
