//! Whether the node may take a request: the gate before the handlers, and the routes that say so.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;

use super::refusal::Refusal;
use super::route::Kind;
use crate::cluster::{Cluster, Readiness};

const ALIVE: &str = r#"{"status":"ok","service":"kith"}"#;

#[derive(Clone)]
pub(super) struct Health {
    cluster: Cluster,
    draining: Arc<AtomicBool>,
}

impl Health {
    pub(super) fn new(cluster: Cluster) -> Self {
        Self {
            cluster,
            draining: Arc::default(),
        }
    }

    pub(super) fn routes(&self) -> Router {
        Router::new()
            .route(
                "/health",
                get(async || ([(header::CONTENT_TYPE, "application/json")], ALIVE)),
            )
            .route("/health/ready", get(ready))
            .with_state(self.clone())
    }

    /// A node that has not caught up takes no credential, as it may have been revoked meanwhile.
    pub(super) async fn admit(&self, kind: Kind) -> Result<(), Refusal> {
        if matches!(kind, Kind::Open | Kind::Cluster) {
            return Ok(());
        }
        match self.cluster.hindrance().await {
            Some(state) if kind == Kind::Protocol || !state.serves_admin() => {
                Err(Refusal::NotReady(state.reason()))
            }
            _ => Ok(()),
        }
    }

    /// Fails `/health/ready` from now on, and nothing else.
    pub(super) fn begin_draining(&self) {
        self.draining.store(true, Relaxed);
    }

    /// Resolves once the node has got as far as it can without an operator.
    pub(super) async fn started(&self) {
        while matches!(
            self.cluster.readiness(),
            Readiness::AwaitingKey | Readiness::CatchingUp
        ) {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }
}

async fn ready(State(health): State<Health>) -> Response {
    match health.cluster.readiness() {
        _ if health.draining.load(Relaxed) => Refusal::NotReady("it is stopping").answer(None),
        Readiness::Ready => Json(json!({ "status": "ready" })).into_response(),
        state if state.is_ready() => {
            Json(json!({ "status": "stale", "reason": state.reason() })).into_response()
        }
        state => Refusal::NotReady(state.reason()).answer(None),
    }
}
