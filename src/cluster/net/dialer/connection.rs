//! The task for one address. It finds out which node answers there, enrols if necessary, gossips
//! until that fails, and then tries again.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep, timeout};

use super::state::{Dialer, State};
use crate::{
    cluster::{
        membership::{MemberStatus, Roster},
        net::{
            client::{ClaimedIdentity, Endpoint},
            enrol::why_enrolment_is_refused,
            targets::{Source, Target},
        },
        rpc::CallError,
    },
    config::Config,
    state::member::{Enrolment, PublicKeys},
};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const REGISTRATION_SPACING: Duration = Duration::from_secs(60);

pub(super) struct Connection {
    dialer: Arc<Dialer>,
    pub(super) target: Target,
    pub(super) endpoint: Endpoint,
    pub(super) node_id: Option<String>,
    got_401: bool,
    registered: Option<Registration>,
    logged: Option<String>,
}

/// The last handshake that was answered. It is not repeated within a minute, unless something that
/// it depends on has changed.
struct Registration {
    at: Instant,
    claimed: PublicKeys,
    pinned: Option<PublicKeys>,
    config: Arc<Config>,
    refusal: Option<String>,
}

impl Connection {
    pub(super) fn new(dialer: Arc<Dialer>, target: Target, endpoint: Endpoint) -> Self {
        Self {
            dialer,
            target,
            endpoint,
            node_id: None,
            got_401: false,
            registered: None,
            logged: None,
        }
    }

    pub(super) async fn run(mut self) {
        let gossip = self.dialer.gossip.clone();
        let mut pause = FIRST_RETRY;
        loop {
            let (began, returned) = (Instant::now(), gossip.retry_now.notified());
            let state = self
                .attempt()
                .await
                .unwrap_or_else(|error| self.failed(&error));
            self.dialer.set_state(&self.target, state.clone());
            let interval = gossip.local.interval();
            pause = match state {
                State::Own => return,
                State::Failed(_) if began.elapsed() > interval => FIRST_RETRY,
                _ => (pause * 2).min(interval),
            };
            sleep(FIRST_RETRY).await;
            let _ = timeout(pause - FIRST_RETRY, returned).await;
        }
    }

    async fn attempt(&mut self) -> Result<State, CallError> {
        let dialer = self.dialer.clone();
        let peer = self.endpoint.identify().await?;
        if peer.keys == dialer.transport.identity.public() {
            return Ok(State::Own);
        }
        self.enrol(&peer).await?;
        if !dialer.link(&self.target, &peer.id, &self.endpoint) {
            self.node_id = None;
            return Ok(State::Duplicate);
        }
        self.node_id = Some(peer.id.clone());
        let error = dialer.gossip.sync_with(&peer.id).await;
        self.got_401 = matches!(error, CallError::Unauthorized);
        Err(error)
    }

    /// Succeeds if, as far as this node can tell, the two can talk.
    async fn enrol(&mut self, peer: &ClaimedIdentity) -> Result<(), CallError> {
        let (local, enroller) = (self.dialer.local.clone(), self.dialer.enroller.clone());
        let roster = local.roster();
        if !roster.may_enrol(&peer.id) {
            return Err(self.needs_seeding(&why_enrolment_is_refused(&roster, &peer.id)));
        }
        let is_known = |roster: &Roster| {
            roster.is_active(&peer.id) && roster.pinned(&peer.id) == Some(&peer.keys)
        };
        if self.target.is_vouched_for_by_tls() && !is_known(&roster) {
            enroller.pin(peer, &local.id, Enrolment::Tls).await?;
        }
        // This node also vouches for peers that it already knows, so that they stay members if the
        // node that first vouched for them is lost.
        let could_vouch = enroller.has_credentials() && !has_vouched(&roster, &peer.id);
        let mut refusal = None;
        if self.got_401 || could_vouch || !is_known(&local.roster()) {
            refusal = self.register(peer).await.err();
        }
        match refusal {
            _ if is_known(&local.roster()) => Ok(()),
            Some(error) => Err(error),
            None => {
                Err(self.needs_seeding(&format!("nothing vouches for the keys of {}", peer.id)))
            }
        }
    }

    async fn register(&mut self, peer: &ClaimedIdentity) -> Result<(), CallError> {
        let local = self.dialer.local.clone();
        let (roster, config) = (local.roster(), local.config.get());
        // A seeded peer may be waiting only for an admin to seed this node in turn.
        let spacing = match roster.status(&peer.id) {
            Some(MemberStatus::Pending) => local.interval(),
            _ => REGISTRATION_SPACING,
        };
        if let Some(last) = &self.registered
            && last.at.elapsed() < spacing
            && (&last.claimed, last.pinned.as_ref()) == (&peer.keys, roster.pinned(&peer.id))
            && Arc::ptr_eq(&last.config, &config)
        {
            return last
                .refusal
                .clone()
                .map_or(Ok(()), |cause| Err(CallError::Unreachable(cause)));
        }
        let refusal = match self.dialer.enroller.register(&self.endpoint, peer).await {
            Ok(()) => None,
            Err(error @ (CallError::Refused(403, _) | CallError::BadReply(_))) => {
                Some(format!("{error}. {}", self.how_to_be_seeded()))
            }
            Err(unanswered) => return Err(unanswered),
        };
        self.registered = Some(Registration {
            at: Instant::now(),
            claimed: peer.keys.clone(),
            pinned: local.roster().pinned(&peer.id).cloned(),
            config,
            refusal: refusal.clone(),
        });
        refusal.map_or(Ok(()), |cause| Err(CallError::Unreachable(cause)))
    }

    fn failed(&mut self, error: &CallError) -> State {
        let cause = match (
            error,
            self.registered
                .as_ref()
                .and_then(|last| last.refusal.as_ref()),
        ) {
            (CallError::Unauthorized, Some(refusal)) => format!("{error}; {refusal}"),
            _ => error.to_string(),
        };
        if let Some(id) = &self.node_id {
            self.dialer.gossip.note_failure(id, &cause);
        }
        let has_no_kith =
            self.target.source == Source::Topology && matches!(error, CallError::NotFound);
        let last_sync = self
            .node_id
            .as_ref()
            .and_then(|id| self.dialer.gossip.last_sync_ms(id));
        // The same fault is logged again only if the link has worked in between.
        let episode = format!("{last_sync:?} {cause}");
        if self.logged.replace(episode.clone()) != Some(episode) && !has_no_kith {
            tracing::warn!(peer = %self.target, "cannot gossip: {cause}");
        } else {
            tracing::debug!(peer = %self.target, "cannot gossip: {cause}");
        }
        State::Failed(cause)
    }

    fn needs_seeding(&self, cause: &str) -> CallError {
        CallError::Unreachable(format!("{cause}. {}", self.how_to_be_seeded()))
    }

    fn how_to_be_seeded(&self) -> String {
        format!(
            "If it belongs to this cluster, run `kithctl cluster bootstrap {} {}`",
            self.dialer.local.config.get().own_url(),
            self.target.url,
        )
    }
}

fn has_vouched(roster: &Roster, id: &str) -> bool {
    let vouchers = roster.nodes.get(id).map(|peer| peer.member().vouchers());
    vouchers.is_some_and(|vouchers| vouchers.iter().any(|(voucher, _)| *voucher == roster.me))
}
