//! The counts that the listener keeps of its own work, for `/metrics`.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::http::StatusCode;
use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::connections::Connections;
use super::route::{ROUTES, Route};
use super::tls::Certificates;

const DURATION_BUCKETS_SECS: [f64; 9] = [0.0005, 0.002, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0];

/// The metric label for each grant type. It is also the end of the `grant_type` value, which may be
/// a URN.
const GRANT_TYPES: [&str; 5] = [
    "client_credentials",
    "refresh_token",
    "authorization_code",
    "device_code",
    "token-exchange",
];

type Labels<const N: usize> = [(&'static str, &'static str); N];

pub(super) struct Traffic {
    requests: Family<RequestLabels, Counter>,
    durations: Family<Labels<1>, Histogram, fn() -> Histogram>,
    grants: Family<Labels<2>, Counter>,
    /// The series for successful requests are cached, because looking one up in its metric family
    /// takes a lock and a hash.
    answered: [OnceLock<(Counter, Histogram)>; ROUTES.len()],
    issued: [OnceLock<Counter>; GRANT_TYPES.len()],
    reload_failed: Gauge,
    connections: Arc<Connections>,
    certificates: Option<Certificates>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct RequestLabels {
    route: &'static str,
    status: u16,
}

impl Traffic {
    pub(super) fn new(connections: Arc<Connections>, certificates: Option<Certificates>) -> Self {
        Self {
            requests: Family::default(),
            durations: Family::new_with_constructor(|| Histogram::new(DURATION_BUCKETS_SECS)),
            grants: Family::default(),
            answered: [const { OnceLock::new() }; _],
            issued: Default::default(),
            reload_failed: Gauge::default(),
            connections,
            certificates,
        }
    }

    pub(super) fn count_request(&self, route: Route, status: u16, elapsed: Duration) {
        let find = || {
            let labels = RequestLabels {
                route: route.name,
                status,
            };
            let requests = self.requests.get_or_create_owned(&labels);
            (
                requests,
                self.durations.get_or_create_owned(&[("route", route.name)]),
            )
        };
        let count = |(requests, durations): &(Counter, Histogram)| {
            requests.inc();
            durations.observe(elapsed.as_secs_f64());
        };
        match route.index.and_then(|index| self.answered.get(index)) {
            Some(kept) if status == 200 => count(kept.get_or_init(find)),
            _ => count(&find()),
        }
    }

    pub(super) fn count_grant(&self, grant_type: &'static str, status: StatusCode) {
        let outcome = match status.as_u16() {
            200 => "issued",
            500.. => "failed",
            _ => "refused",
        };
        let labels = [("grant_type", grant_type), ("outcome", outcome)];
        let find = || self.grants.get_or_create_owned(&labels);
        match GRANT_TYPES
            .iter()
            .zip(&self.issued)
            .find(|(name, _)| **name == grant_type)
        {
            Some((_, kept)) if status == StatusCode::OK => kept.get_or_init(find).inc(),
            _ => find().inc(),
        };
    }

    pub(super) fn note_reload(&self, succeeded: bool) {
        self.reload_failed.set((!succeeded).into());
    }

    pub(super) fn register(&self, registry: &mut Registry) {
        registry.register("http_requests", "Requests answered", self.requests.clone());
        registry.register(
            "http_request_duration_seconds",
            "Time to answer",
            self.durations.clone(),
        );
        registry.register("grants", "Token requests", self.grants.clone());
        registry.register(
            "config_reload_failed",
            "1 if the last reload was refused",
            self.reload_failed.clone(),
        );
        registry.register(
            "connections",
            "Open connections",
            gauge(self.connections.open()),
        );
        registry.register(
            "connections_shed",
            "Connections closed for want of room",
            counter(self.connections.shed()),
        );
        if let Some(certificates) = &self.certificates {
            let expiry = gauge(certificates.expires_at_secs());
            registry.register(
                "tls_certificate_expiry_timestamp_seconds",
                "When the served certificate expires",
                expiry,
            );
        }
    }
}

/// The label for a token request's body.
pub(super) fn grant_type(form: &[u8]) -> &'static str {
    let value = form
        .split(|byte| *byte == b'&')
        .find_map(|field| field.strip_prefix(b"grant_type="));
    let is_named = |name: &&str| value.is_some_and(|value| value.ends_with(name.as_bytes()));
    GRANT_TYPES.into_iter().find(is_named).unwrap_or("other")
}

pub(super) fn gauge(value: impl TryInto<i64>) -> Gauge {
    let gauge = Gauge::default();
    gauge.set(value.try_into().unwrap_or(i64::MAX));
    gauge
}

pub(super) fn counter(value: u64) -> Counter {
    let counter = Counter::default();
    counter.inc_by(value);
    counter
}
