//! A client's own web server: it answers what it is told to, and keeps what it is sent.

use std::sync::Arc;

use axum::Router;
use axum::http::{StatusCode, header};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use tokio::net::TcpListener;

use crate::harness::wait_for;

pub struct Application {
    port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    status: StatusCode,
    body: String,
    /// The body of each request, and the status that it got.
    received: Vec<(String, StatusCode)>,
}

impl Application {
    /// It runs until the test's runtime ends.
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = Arc::<Mutex<State>>::default();
        let shared = Arc::clone(&state);
        let router = Router::new().fallback(async move |body: String| {
            let mut state = shared.lock();
            let status = state.status;
            state.received.push((body, status));
            (
                status,
                [(header::LOCATION, "/elsewhere")],
                state.body.clone(),
            )
        });
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let service = TowerToHyperService::new(router.clone());
                let server = hyper::server::conn::http1::Builder::new();
                tokio::spawn(server.serve_connection(TokioIo::new(stream), service));
            }
        });
        Self { port, state }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }

    pub fn answer(&self, status: u16, body: impl ToString) {
        let mut state = self.state.lock();
        (state.status, state.body) = (StatusCode::from_u16(status).unwrap(), body.to_string());
    }

    pub fn requests(&self) -> usize {
        self.state.lock().received.len()
    }

    /// Waits for a logout token that it answered with 200.
    pub async fn logout_token(&self) -> String {
        let accepted = async || {
            let state = self.state.lock();
            let (body, _) = state
                .received
                .iter()
                .find(|(_, status)| status.is_success())?;
            Some(body.strip_prefix("logout_token=").unwrap().to_owned())
        };
        wait_for("the application is told of the logout", accepted).await
    }
}
