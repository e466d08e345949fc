//! Tells applications that a session has ended (OIDC Back-Channel Logout).
//!
//! Every node watches the revocations, so it does not matter how or where a session was ended. The
//! node that issued the tokens tries first, and the others take over if the notice is not
//! delivered. An application may be told twice, which does no harm.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::json;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use crate::access::{AccessControl, SubjectMapper};
use crate::crypto::random;
use crate::oauth::tokens::mint::TokenMinter;
use crate::oauth::wire::error::Result;
use crate::oauth::wire::outbound::{AllowedAddresses, Outbound};
use crate::state::client::Client;
use crate::state::maps::{LOGOUT_NOTICES, REVOKED_SESSIONS, REVOKED_SUBJECTS};
use crate::state::oauth_logout::LogoutNotice;
use crate::state::revocation::Revoked;
use crate::store::Stored;

const TOKEN_TYPE: &str = "logout+jwt";
const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
const TOKEN_LIFETIME_SECS: u64 = 120;
const TICK: Duration = Duration::from_millis(500);
/// After a scan for ended sessions, the next waits this many times as long as the scan took. That
/// limits the CPU time that scans use.
const SCAN_SPACING: u32 = 50;
const MAX_SCAN_PAUSE: Duration = Duration::from_secs(10);
/// How long a user who signs out waits for the applications to hear of it.
const USER_WAIT: Duration = Duration::from_secs(2);
/// How long other nodes wait for the issuing node to deliver a notice. The wait is random, so that
/// they do not all take over at once.
const STEP_IN_MS: std::ops::Range<u64> = 2_000..8_000;
const MAX_RETRY_PAUSE_SECS: u64 = 300;
const MAX_IN_FLIGHT: usize = 64;

type Notice = Arc<Stored<LogoutNotice>>;

#[derive(Clone)]
pub(in crate::oauth) struct BackChannel {
    access_control: AccessControl,
    minter: TokenMinter,
    outbound: Outbound,
    in_flight: Arc<Mutex<HashSet<String>>>,
}

impl BackChannel {
    pub(in crate::oauth) fn new(
        access_control: AccessControl,
        minter: TokenMinter,
        outbound: Outbound,
    ) -> Self {
        Self {
            access_control,
            minter,
            outbound,
            in_flight: Arc::default(),
        }
    }

    /// Sends a session's notices now, so that they reach the applications before the user does.
    pub(super) async fn announce(&self, session_id: &str) {
        let (store, prefix) = (
            self.access_control.cluster.store(),
            format!("{session_id}/"),
        );
        // If the notices cannot be read now, `run` finds them later.
        let notices = store
            .list_under(&prefix, MAX_IN_FLIGHT)
            .await
            .unwrap_or_default();
        let sending: Vec<_> = notices
            .into_iter()
            .filter_map(|notice| self.start(Arc::new(notice)))
            .collect();
        let _ = timeout(USER_WAIT, futures_util::future::join_all(sending)).await;
    }

    pub(in crate::oauth) async fn run(self) {
        let cluster = &self.access_control.cluster;
        let store = cluster.store();
        // For each notice that is due: when this node will send it, and its count of failures when
        // that time was set.
        let mut turns = HashMap::<String, (Instant, u32)>::new();
        let (mut scanned, mut next_scan) = (None, Instant::now());
        loop {
            sleep(TICK).await;
            let maps = [LOGOUT_NOTICES, REVOKED_SESSIONS, REVOKED_SUBJECTS];
            let versions = Some(maps.map(|map| store.memory().version(map)));
            let now = Instant::now();
            if scanned != versions && now >= next_scan {
                scanned = versions;
                turns = self.schedule(&turns);
                next_scan = now + (now.elapsed() * SCAN_SPACING).min(MAX_SCAN_PAUSE);
            }
            for (key, (turn, _)) in turns
                .iter_mut()
                .filter(|(_, (turn, _))| *turn <= Instant::now())
            {
                if store
                    .cached(key)
                    .and_then(|notice| self.start(notice))
                    .is_some()
                {
                    // Recording the outcome schedules the next attempt. This time applies only if
                    // that write fails.
                    *turn = Instant::now() + Duration::from_secs(MAX_RETRY_PAUSE_SECS);
                }
            }
        }
    }

    fn schedule(
        &self,
        earlier: &HashMap<String, (Instant, u32)>,
    ) -> HashMap<String, (Instant, u32)> {
        let cluster = &self.access_control.cluster;
        let store = cluster.store();
        let is_owed = |notice: &Notice| {
            matches!(
                notice.dependencies.check(store),
                Err(Revoked::Session | Revoked::Subject)
            )
        };
        let turn = |notice: Notice| {
            let kept = earlier
                .get(&notice.key)
                .filter(|(_, failures)| *failures == notice.failures);
            let turn = kept.copied().unwrap_or_else(|| {
                let pause_ms = notice.retry_at_ms.saturating_sub(store.now_ms());
                let mut wait =
                    Duration::from_millis(pause_ms.min(MAX_RETRY_PAUSE_SECS * 1000)) + TICK;
                if notice.node_id != *cluster.node_id() {
                    wait += Duration::from_millis(fastrand::u64(STEP_IN_MS));
                }
                (Instant::now() + wait, notice.failures)
            });
            (notice.key.clone(), turn)
        };
        store.all().into_iter().filter(is_owed).map(turn).collect()
    }

    /// `None` if this notice is on its way already, or too many others are.
    fn start(&self, notice: Notice) -> Option<JoinHandle<()>> {
        let mut in_flight = self.in_flight.lock();
        if in_flight.len() >= MAX_IN_FLIGHT || !in_flight.insert(notice.key.clone()) {
            return None;
        }
        let this = self.clone();
        Some(tokio::spawn(async move {
            this.deliver(&notice).await;
            this.in_flight.lock().remove(&notice.key);
        }))
    }

    async fn deliver(&self, notice: &Notice) {
        let mut is_done = true;
        if let Some(client) = self.access_control.client_of(&notice.dependencies).await
            && let Some(uri) = &client.backchannel_logout_uri
            && let Err(cause) = self.send(notice, &client, uri).await
        {
            tracing::warn!(client = ?client.id(), ?cause, "back-channel logout failed; it will be tried again");
            is_done = false;
        }
        let key = notice.key.clone();
        let recorded = self.access_control.cluster.store().write(move |txn| {
            if is_done {
                txn.delete::<LogoutNotice>(&key);
                return;
            }
            let now_ms = txn.now_ms();
            txn.update(&key, |notice: &mut LogoutNotice| {
                let pause_secs = 2_u64
                    .saturating_pow(notice.failures)
                    .min(MAX_RETRY_PAUSE_SECS);
                notice.failures = notice.failures.saturating_add(1);
                notice.retry_at_ms = now_ms + pause_secs * 1000;
            });
        });
        if let Err(cause) = recorded.await {
            tracing::warn!(%cause, "could not record the outcome of a back-channel logout");
        }
    }

    async fn send(&self, notice: &Notice, client: &Client, uri: &str) -> Result<(), String> {
        let token = self
            .logout_token(notice, client)
            .await
            .map_err(|error| error.description())?;
        let posted = self
            .outbound
            .post(
                uri,
                AllowedAddresses::of(client),
                &[("logout_token", &token)],
            )
            .await;
        posted.map_err(|cause| cause.to_string())
    }

    /// Back-Channel Logout, 2.4. It has no `nonce`, so it never passes for an ID token.
    async fn logout_token(&self, notice: &Notice, client: &Client) -> Result<String> {
        let cluster = &self.access_control.cluster;
        let subject_mapper = SubjectMapper::of(cluster, client).await?;
        let iat = cluster.store().now_ms() / 1000;
        let claims = json!({
            "iss": notice.issuer,
            "aud": client.id(),
            "sub": notice.dependencies.subject.as_ref().map(|subject| subject_mapper.subject(&subject.sub)),
            "sid": notice.dependencies.session.as_deref().map(|id| subject_mapper.session(id)),
            "iat": iat,
            "exp": iat + TOKEN_LIFETIME_SECS,
            "jti": random::token(),
            "events": { EVENT: {} },
        });
        Ok(self
            .minter
            .keys
            .sign(self.minter.algorithm_of(client), TOKEN_TYPE, &claims)
            .await?)
    }
}
