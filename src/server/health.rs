//! Whether the node is ready for requests: the check before each handler, and the health routes.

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

    /// A node that has not caught up with its peers refuses requests that carry credentials,
    /// because it may have missed a revocation.
    pub(super) async fn admit(&self, kind: Kind) -> Result<(), Refusal> {
        if matches!(kind, Kind::Open | Kind::Cluster) {
            return Ok(());
        }
        match self.cluster.why_not_ready().await {
            Some(state) if kind == Kind::Protocol || !state.serves_admin() => {
                Err(Refusal::NotReady(state.reason()))
            }
            _ => Ok(()),
        }
    }

    /// Makes `/health/ready` fail from now on. Other requests are still served.
    pub(super) fn begin_draining(&self) {
        self.draining.store(true, Relaxed);
    }

    /// Resolves once the node is ready, or cannot become ready without an operator's help.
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
