//! What each mode does before a token is signed, a code is spent or a revocation is answered.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{
    ClusterError, Replicas,
    gossip::{Gossip, PEER_WAIT, Patience},
    local::Local,
    network::{CallError, Network, Purpose, Rejection},
    quorum::{self, BATCH_BYTES, Ballot, Outcome, Quorum},
    single_use::{Held, SingleUse, SpendClaim},
};
use crate::{
    config::Mode,
    crdt::cbor,
    state::{
        maps::{GRANTS, SPENDS},
        revocation::{Dependencies, Revoked},
        spend::{self, Claim},
    },
    store::{Committed, Entry, StoreError, Txn},
};

const ORIGIN_ATTEMPTS: usize = 2;
/// This and the next are raised to `quorum_timeout_ms` where that is longer, for slow links.
const ORIGIN_ATTEMPT_TIMEOUT: Duration = Duration::from_millis(1500);
const ORIGIN_TIMEOUT: Duration = Duration::from_secs(4);

/// How long a request that gives up waits for peers to hear so, that a retry may succeed anywhere.
const RELEASE_WAIT: Duration = Duration::from_millis(250);

/// Why no token may be issued.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Denied {
    #[error("the code was already used")]
    Spent,
    #[error("the code has expired")]
    Expired,
    /// Made by another node in mode `off`, or by one that has since lost its record of spent codes.
    #[error("the code cannot be redeemed on this node")]
    Foreign,
    #[error("{0}")]
    Refused(Revoked),
    /// Nothing was spent, and the request may be repeated.
    #[error("{0}")]
    Unavailable(String),
}

/// Replication, forwarding and voting, over any network.
pub(super) struct Modes {
    pub(super) local: Arc<Local>,
    pub(super) gossip: Arc<Gossip>,
    pub(super) quorum: Arc<Quorum>,
}

/// The origin's answer to a claim.
#[derive(Serialize, Deserialize)]
struct Ruling {
    held: Held,
    epoch: u32,
    released: Vec<Claim>,
}

impl Modes {
    pub(super) fn new(local: Arc<Local>, network: Arc<dyn Network>) -> Arc<Self> {
        let gossip = Gossip::new(local.clone(), network);
        Arc::new(Self {
            local,
            quorum: Quorum::new(gossip.clone()),
            gossip,
        })
    }

    /// Whether this node's mode has any use for such messages.
    pub(super) fn serves(&self, purpose: Purpose) -> bool {
        !matches!(purpose, Purpose::Spend | Purpose::Vote) || self.local.mode >= Mode::Forwarding
    }

    /// Acts on a message that `from` is known to have sent to this node.
    pub(super) async fn answer(
        &self,
        from: &str,
        purpose: Purpose,
        body: &[u8],
    ) -> Result<Vec<u8>, Rejection> {
        match purpose {
            _ if !self.local.roster().is_active(from) => Err(Rejection::UnknownSigner),
            _ if !self.serves(purpose) => Err(Rejection::WrongMode),
            Purpose::Sync => self.gossip.answer(from, body).await,
            Purpose::Spend => Ok(cbor::encode(&self.rule_on(cbor::decode(body)?).await?)),
            Purpose::Vote => quorum::vote(&self.local, from, body).await,
            Purpose::Report | Purpose::WrappingKey | Purpose::Enrol => Err(Rejection::WrongMode),
        }
    }

    pub(super) fn single_use(&self, id: String, expires_at_ms: u64) -> SingleUse {
        let mut electors = vec![self.local.store.memory().epoch()];
        let (roster, settings) = (self.local.roster(), &self.local.config.get().cluster);
        let k_is_a_majority =
            settings.quorum_k == 0 || 2 * settings.quorum_k >= roster.others().count();
        if self.local.mode == Mode::Strict && k_is_a_majority && !settings.quorum_fallback {
            // A member that has never said its epoch gets one that no voter has.
            let profiles = roster.others().map(|(_, peer)| peer.profile.as_ref());
            electors.extend(profiles.map(|profile| profile.map_or(0, |profile| profile.epoch)));
        }
        SingleUse {
            id,
            expires_at_ms,
            origin: self.local.id.clone(),
            electors,
        }
    }

    pub(super) async fn approve(&self, dependencies: &Dependencies) -> Result<(), Denied> {
        if self.local.mode < Mode::Strict {
            return Ok(());
        }
        let ballot = Ballot {
            dependencies: Some(dependencies.clone()),
            ..Ballot::default()
        };
        match self.quorum.approve(ballot, &[], 0).await {
            Outcome::NoQuorum if self.local.config.get().cluster.quorum_fallback => {
                tracing::warn!("issuing a token without a quorum, as quorum_fallback allows");
            }
            outcome => outcome.into_result()?,
        }
        // This node is one of the majority, so what it learned during the vote counts too.
        dependencies
            .check(&self.local.store)
            .map_err(Denied::Refused)
    }

    pub(super) async fn spend<T: Send + 'static>(
        &self,
        single_use: &SingleUse,
        dependencies: Option<&Dependencies>,
        then: impl FnOnce(&mut Txn<'_>, Claim) -> T + Send + 'static,
    ) -> Result<T, Denied> {
        let mut spend_claim = SpendClaim {
            id: single_use.id.clone(),
            expires_at_ms: single_use.expires_at_ms,
            claim: Claim(self.local.random()),
            released: Vec::new(),
        };
        let is_origin = single_use.origin == self.local.id;
        match self.local.mode {
            _ if single_use.expires_at_ms <= self.local.store.now_ms() => {
                return Err(Denied::Expired);
            }
            Mode::Off if !is_origin => return Err(Denied::Foreign),
            Mode::Eventual => return self.spend_here(spend_claim, None, then).await,
            Mode::Forwarding if single_use.needs_a_majority() => {}
            Mode::Off | Mode::Forwarding if is_origin => {
                return self
                    .spend_here(spend_claim, Some(single_use.electors.clone()), then)
                    .await;
            }
            _ => {}
        }
        let known = self.local.store.record(SPENDS, &single_use.id).await?;
        spend_claim.released = known.as_ref().map_or_else(Vec::new, spend::released);
        // The losers of a race for a code revoke its grant, which must not cost the winner its vote.
        let dependencies = dependencies.cloned().map(|dependencies| Dependencies {
            grant: dependencies.grant.filter(|grant| *grant != single_use.id),
            ..dependencies
        });
        let (claim, mut may_be_held) = (spend_claim.claim, false);
        let spent = match self
            .win(single_use, &mut spend_claim, dependencies, &mut may_be_held)
            .await
        {
            Ok(()) => {
                (self.local.store.write(move |txn| then(txn, claim)).await).map_err(Into::into)
            }
            Err(denied) => Err(denied),
        };
        if spent.is_err() && may_be_held {
            self.release(single_use, spend_claim).await;
        }
        if matches!(spent, Err(Denied::Spent)) && self.may_yet_be_released(single_use).await? {
            Outcome::NoQuorum.into_result()?;
        }
        spent
    }

    /// Waits for the direct peers to hold a write and, if `needs_majority`, for a majority.
    pub(super) async fn spread<T>(
        &self,
        committed: Committed<T>,
        needs_majority: bool,
    ) -> Result<(T, Replicas), ClusterError> {
        let majority = async {
            let mut holders = BTreeSet::new();
            if needs_majority && self.local.mode == Mode::Strict {
                for (index, entries) in batches(&committed.entries).into_iter().enumerate() {
                    let ballot = Ballot {
                        entries,
                        ..Ballot::default()
                    };
                    let approvers = self.quorum.majority(ballot).await?.into_iter();
                    holders = approvers
                        .filter(|id| index == 0 || holders.contains(id))
                        .collect();
                }
            }
            Some(holders)
        };
        let direct = self.gossip.replicate(committed.seq, PEER_WAIT);
        let (majority, direct) = futures_util::future::join(majority, direct).await;
        let mut holders = majority.ok_or(ClusterError::NoMajority)?;
        holders.extend(direct);
        Ok((committed.value, Replicas(1 + holders.len())))
    }

    /// One commit decides the code and records what it gave.
    async fn spend_here<T: Send + 'static>(
        &self,
        spend_claim: SpendClaim,
        electors: Option<Vec<u32>>,
        then: impl FnOnce(&mut Txn<'_>, Claim) -> T + Send + 'static,
    ) -> Result<T, Denied> {
        let spend = self.local.store.write(move |txn| {
            if electors.is_some_and(|electors| !electors.contains(&txn.epoch())) {
                return Err(Denied::Foreign);
            }
            spend_claim.hold(txn).into_result()?;
            Ok(then(txn, spend_claim.claim))
        });
        spend.await?
    }

    /// Gets the claim held by whoever decides the code, and in `strict` the token approved.
    async fn win(
        &self,
        single_use: &SingleUse,
        spend_claim: &mut SpendClaim,
        dependencies: Option<Dependencies>,
        may_be_held: &mut bool,
    ) -> Result<(), Denied> {
        let by_majority = single_use.needs_a_majority();
        // Asking the origin first puts racing requests in order, so that votes do not split.
        let ruling = self.ask_origin(single_use, spend_claim, by_majority).await;
        *may_be_held = ruling.as_ref().map_or(true, |r| r.held == Held::Yes);
        match ruling {
            Ok(ruling) if by_majority && ruling.held == Held::Expired => {}
            Ok(ruling) => {
                ruling.held.into_result()?;
                if !by_majority && !single_use.electors.contains(&ruling.epoch) {
                    return Err(Denied::Foreign);
                }
                spend_claim.released = ruling.released;
            }
            Err(error) if by_majority => tracing::debug!(%error, "the code's origin is away"),
            Err(error) => {
                let cause = format!("the node that made the code cannot be reached: {error}");
                return Err(Denied::Unavailable(cause));
            }
        }
        if !by_majority {
            return match dependencies {
                Some(dependencies) => self.approve(&dependencies).await,
                None => Ok(()),
            };
        }

        *may_be_held = true;
        let own = self.rule_on(spend_claim.clone()).await?;
        own.held.into_result()?;
        spend_claim.released = own.released;
        let ballot = Ballot {
            dependencies: dependencies.clone(),
            spend_claim: Some(spend_claim.clone()),
            entries: Vec::new(),
        };
        let outcome = self.quorum.approve(ballot, &single_use.electors, own.epoch);
        outcome.await.into_result()?;
        dependencies.map_or(Ok(()), |s| {
            s.check(&self.local.store).map_err(Denied::Refused)
        })
    }

    /// A lost reply is asked for again: the same claim twice is one spend.
    async fn ask_origin(
        &self,
        single_use: &SingleUse,
        spend_claim: &SpendClaim,
        can_do_without: bool,
    ) -> Result<Ruling, CallError> {
        let origin = &single_use.origin;
        if *origin == self.local.id {
            return Ok(self.rule_on(spend_claim.clone()).await?);
        }
        let patience = match can_do_without {
            true if !self.quorum.is_live(origin) => return Err(CallError::Timeout),
            true => Patience::of(self.quorum.timeout()),
            false => Patience {
                each: ORIGIN_ATTEMPT_TIMEOUT.max(self.quorum.timeout()),
                deadline: Instant::now() + ORIGIN_TIMEOUT.max(self.quorum.timeout()),
            },
        };
        let (body, mut first_error) = (cbor::encode(spend_claim), None);
        for _ in 0..ORIGIN_ATTEMPTS {
            match self
                .gossip
                .ask(origin, Purpose::Spend, &body, patience)
                .await
            {
                Ok(reply) => return Ok(cbor::decode(&reply)?),
                Err(error) => drop(first_error.get_or_insert(error)),
            }
        }
        Err(first_error.unwrap_or(CallError::NoRoute))
    }

    async fn rule_on(&self, spend_claim: SpendClaim) -> Result<Ruling, StoreError> {
        let rule = self.local.store.write(move |txn| Ruling {
            held: spend_claim.hold(txn),
            epoch: txn.epoch(),
            released: (txn.record(SPENDS, &spend_claim.id))
                .map_or_else(Vec::new, |r| spend::released(&r)),
        });
        rule.await
    }

    /// With no majority in reach, the claim that is in the way is about to fail like this one.
    async fn may_yet_be_released(&self, single_use: &SingleUse) -> Result<bool, StoreError> {
        Ok(single_use.needs_a_majority()
            && self
                .local
                .store
                .record(GRANTS, &single_use.id)
                .await?
                .is_none()
            && self.quorum.majority(Ballot::default()).await.is_none())
    }

    /// The release is a replicated write, so it reaches whoever holds the claim when it can.
    async fn release(&self, single_use: &SingleUse, mut spend_claim: SpendClaim) {
        let (id, expires_at_ms, claim) = (
            spend_claim.id.clone(),
            spend_claim.expires_at_ms,
            spend_claim.claim,
        );
        let release = move |txn: &mut Txn<'_>| spend::release(txn, &id, expires_at_ms, claim);
        if let Ok(committed) = self.local.store.commit(release).await {
            self.gossip.replicate(committed.seq, RELEASE_WAIT).await;
            return;
        }
        // This node cannot write, so the origin writes it: a claim carries the releases that it knows.
        spend_claim.released.push(claim);
        if let Err(error) = self.ask_origin(single_use, &spend_claim, true).await {
            tracing::warn!(%error, "could not release the claim on a code");
        }
    }
}

/// Always at least one, so that a write which touched nothing still finds out if a majority is there.
fn batches(entries: &[Arc<Entry>]) -> Vec<Vec<Entry>> {
    let (mut batches, mut batch, mut bytes) = (Vec::new(), Vec::new(), 0);
    for entry in entries {
        if bytes >= BATCH_BYTES {
            batches.push(std::mem::take(&mut batch));
            bytes = 0;
        }
        bytes += entry.size();
        batch.push(Entry::clone(entry));
    }
    batches.push(batch);
    batches
}

impl Held {
    fn into_result(self) -> Result<(), Denied> {
        match self {
            Self::Yes => Ok(()),
            Self::Taken => Err(Denied::Spent),
            Self::Expired => Err(Denied::Expired),
        }
    }
}

impl Outcome {
    fn into_result(self) -> Result<(), Denied> {
        match self {
            Self::Approved => Ok(()),
            Self::Refused(why) => Err(Denied::Refused(why)),
            Self::Taken => Err(Denied::Spent),
            Self::NoQuorum => Err(Denied::Unavailable(
                "too few nodes of the cluster can be reached".into(),
            )),
        }
    }
}

impl From<StoreError> for Denied {
    fn from(error: StoreError) -> Self {
        Self::Unavailable(error.to_string())
    }
}
