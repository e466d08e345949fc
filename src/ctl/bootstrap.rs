//! `kithctl cluster bootstrap`: seeds every node with the others' public keys, then waits until
//! they agree.
//!
//! As soon as two nodes meet, they settle on one wrapping key and one password for `admin`. So at
//! any step a session cookie may stop working, and a node may start to accept another node's
//! password instead of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use indicatif::ProgressBar;
use reqwest::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::api::{Api, NodeUrl};
use super::connect::{Connector, Target};
use super::error::Error;
use super::keychain::Keychain;
use super::output::{self, Output, printable};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
const MAX_SIGN_INS: usize = 5;
/// The record counts that the nodes must agree on. Sessions and tokens are left out, because their
/// counts keep changing on a busy cluster.
const STEADY_COUNTS: [&str; 2] = ["clients", "users"];

struct Node {
    target: Target,
    identity: Identity,
    session: Api,
}

#[derive(Clone, Serialize, Deserialize)]
struct Identity {
    node_id: String,
    kem_public_key_der: String,
    gossip_signing_pub_key_der: String,
}

pub(super) async fn run(
    urls: Vec<NodeUrl>,
    timeout: Duration,
    connector: &Connector,
    out: Output,
) -> Result<(), Error> {
    let mut keychain = Keychain::from_environment()?;
    let mut nodes = identify(urls, connector).await?;
    // Sign in to every node first, so that a wrong password leaves all of them unchanged.
    for node in &mut nodes {
        node.sign_in(&mut keychain).await?;
        output::note(&format!(
            "Signed in to {} at {}",
            node.identity.node_id, node.target.api.node
        ));
    }
    let seeds: Vec<_> = nodes
        .iter()
        .map(|node| (node.identity.clone(), node.target.api.node.clone()))
        .collect();
    for node in &mut nodes {
        for (identity, url) in &seeds {
            if identity.node_id != node.identity.node_id {
                seed(node, identity, url, &mut keychain).await?;
            }
        }
        output::note(&format!("Enrolled the others on {}", node.identity.node_id));
    }
    let key_id = await_agreement(&nodes, timeout).await?;
    share_a_session(&nodes, &mut keychain).await?;

    let ids: Vec<_> = nodes
        .iter()
        .map(|node| node.identity.node_id.as_str())
        .collect();
    if out.json {
        return out.json(&json!({ "nodes": ids, "wrapping_key_id": key_id }));
    }
    out.line(&format!(
        "The cluster is ready: {}, with the wrapping key {key_id}.",
        ids.join(", ")
    ))
}

async fn identify(urls: Vec<NodeUrl>, connector: &Connector) -> Result<Vec<Node>, Error> {
    let mut nodes: Vec<Node> = Vec::new();
    for url in urls {
        let target = connector.target(Some(url))?;
        let identity: Identity = target.api.probe("/api/gossip/kem-info").await?;
        if let Some(twin) = nodes
            .iter()
            .find(|node| node.identity.node_id == identity.node_id)
        {
            let advice = if twin.identity.kem_public_key_der == identity.kem_public_key_der {
                "name each node once, by its own address"
            } else {
                "give each its own [server] node_id"
            };
            let (first, second) = (&twin.target.api.node, &target.api.node);
            return Err(Error::other(format!(
                "{first} and {second} are both {}; {advice}",
                identity.node_id
            )));
        }
        nodes.push(Node {
            session: target.api.clone(),
            target,
            identity,
        });
    }
    Ok(nodes)
}

async fn seed(
    node: &mut Node,
    other: &Identity,
    url: &NodeUrl,
    keychain: &mut Keychain,
) -> Result<(), Error> {
    let mut body = json!(other);
    body["url"] = url.to_string().into();
    let mut sign_ins = 0;
    loop {
        match node
            .session
            .post_repeatable("/api/admin/nodes/seed", &body)
            .await
        {
            Err(error) if error.has_status(StatusCode::UNAUTHORIZED) && sign_ins < MAX_SIGN_INS => {
                sign_ins += 1;
                node.sign_in(keychain).await?;
            }
            outcome => return outcome.map(drop),
        }
    }
}

/// Returns the id of the wrapping key that all hold.
async fn await_agreement(nodes: &[Node], timeout: Duration) -> Result<String, Error> {
    let started = Instant::now();
    let spinner = ProgressBar::new_spinner();
    let mut shown = String::new();
    let outcome = loop {
        let views: Result<Vec<_>, _> = join_all(nodes.iter().map(View::of))
            .await
            .into_iter()
            .collect();
        let obstacle = match views.map(|views| agreed_key(&views)) {
            Ok(Ok(key_id)) => break Ok(key_id),
            Ok(Err(difference)) => difference,
            // A 4xx will not go away by waiting.
            Err(error @ Error::Refused { status, .. }) if status.is_client_error() => {
                break Err(error);
            }
            Err(error)
                if started.elapsed() < timeout
                    && error.has_status(StatusCode::SERVICE_UNAVAILABLE) =>
            {
                "a node is still catching up".to_owned()
            }
            Err(error) => error.to_string(),
        };
        if started.elapsed() >= timeout {
            break Err(Error::other(format!(
                "the nodes did not agree within {} s: {obstacle}. Check that [gossip] peers, \
                 allowed_node_ids and allowed_ips let them reach each other, see \
                 `kithctl cluster status`, and run this again",
                timeout.as_secs()
            )));
        }
        if spinner.is_hidden() && obstacle != shown {
            output::note(&format!("Waiting: {obstacle}"));
        }
        spinner.set_message(printable(&format!("Waiting: {obstacle}")));
        shown = obstacle;
        tokio::time::sleep(POLL_INTERVAL).await;
    };
    spinner.finish_and_clear();
    outcome
}

/// The state of one node, as its public routes report it.
struct View {
    stats: Stats,
    signing_keys: BTreeSet<String>,
}

#[derive(Deserialize)]
struct Stats {
    node_id: String,
    wrapping_key_id: Option<String>,
    counts: BTreeMap<String, Value>,
}

impl View {
    async fn of(node: &Node) -> Result<Self, Error> {
        let api = &node.target.api;
        api.probe::<Value>("/health/ready").await?;
        let jwks: Value = api.probe("/jwks").await?;
        let keys = jwks["keys"].as_array().into_iter().flatten();
        Ok(Self {
            signing_keys: keys
                .filter_map(|key| Some(key["kid"].as_str()?.to_owned()))
                .collect(),
            stats: api.probe("/api/gossip/stats").await?,
        })
    }
}

/// Returns the wrapping key's id if the nodes agree, or else what still differs. It compares the
/// signing keys too, because two nodes started with the same `KITH_CLUSTER_KEY` have equal stats
/// before they have ever connected.
fn agreed_key(views: &[View]) -> Result<String, String> {
    let (first, others) = views.split_first().ok_or("no node was named")?;
    for other in others {
        let pair = format!("{} and {}", first.stats.node_id, other.stats.node_id);
        if first.signing_keys != other.signing_keys {
            return Err(format!("{pair} have not exchanged their signing keys"));
        }
        if first.stats.wrapping_key_id != other.stats.wrapping_key_id {
            return Err(format!("{pair} hold different wrapping keys"));
        }
        if let Some(kind) = STEADY_COUNTS
            .iter()
            .find(|kind| first.stats.counts.get(**kind) != other.stats.counts.get(**kind))
        {
            return Err(format!("{pair} hold different {kind}"));
        }
    }
    first
        .stats
        .wrapping_key_id
        .clone()
        .ok_or_else(|| "no node holds a wrapping key".to_owned())
}

/// Checks that every node accepts one session cookie, which proves that the cluster works, and
/// saves that session for the next command.
async fn share_a_session(nodes: &[Node], keychain: &mut Keychain) -> Result<(), Error> {
    let Some((first, others)) = nodes.split_first() else {
        return Ok(());
    };
    let cookie = keychain
        .cookie_for(&first.target, &first.identity.node_id)
        .await?;
    for other in others {
        if !other.target.accepts(&cookie).await? {
            let (id, first_id) = (&other.identity.node_id, &first.identity.node_id);
            return Err(Error::other(format!(
                "{id} refuses a session of {first_id}; see `kithctl cluster status`"
            )));
        }
    }
    if let Some(owner) = keychain.surviving_password(&first.target).await {
        output::note(&format!(
            "The passwords differed. That of {owner} now holds on every node."
        ));
    }
    keychain.end_sessions_but(&cookie, &first.target).await;
    let saved = (first.target.save(&cookie, true))
        .and_then(|()| (others.iter()).try_for_each(|other| other.target.save(&cookie, false)));
    if let Err(error) = saved {
        output::note(&format!("warning: {error}"));
    }
    Ok(())
}

impl Node {
    async fn sign_in(&mut self, keychain: &mut Keychain) -> Result<(), Error> {
        let cookie = keychain
            .cookie_for(&self.target, &self.identity.node_id)
            .await?;
        self.session = self.target.with_cookie(&cookie);
        Ok(())
    }
}
