//! Calls to other nodes over HTTP.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::http::{StatusCode, header};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use parking_lot::RwLock;
use reqwest::RequestBuilder;
use serde::{Deserialize, Serialize};

use super::{
    envelope::{MEDIA_TYPE, Message},
    wire::{
        AUTH_SCHEME, FINAL_DEST, HOPS, KEM_INFO, MAX_MEMBER_BYTES, MAX_UNAUTHENTICATED_BYTES,
        PERMIT, permit_text,
    },
};
use crate::{
    cluster::{
        keys::Identity,
        local_node::LocalNode,
        membership::check_node_id,
        rpc::{Call, CallError, Network, Purpose},
    },
    crypto::{
        base64,
        identity::{GossipPublic, KemPublic},
        tls,
    },
    state::member::PublicKeys,
};

const KEM_INFO_TIMEOUT: Duration = Duration::from_secs(3);
/// Callers set shorter limits of their own. This one bounds a relayed call, whose caller is on
/// another node.
const CALL_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ERROR_CHARS: usize = 300;

pub(in crate::cluster) struct Transport {
    pub(super) local: Arc<LocalNode>,
    pub(super) identity: Arc<Identity>,
    pub(in crate::cluster) bytes_sent: AtomicU64,
    pub(in crate::cluster) bytes_received: AtomicU64,
    endpoints: RwLock<BTreeMap<String, Endpoint>>,
}

/// Where a node is dialled.
#[derive(Clone)]
pub(super) struct Endpoint {
    pub(super) url: String,
    pub(super) http: reqwest::Client,
}

/// The body of `GET /api/gossip/kem-info`.
#[derive(Serialize, Deserialize)]
pub(super) struct KemInfo {
    pub(super) node_id: String,
    pub(super) kem_public_key_der: String,
    pub(super) gossip_signing_pub_key_der: String,
}

/// The id and keys that a node claims. The keys are well formed, but nothing about them is proved.
pub(super) struct ClaimedIdentity {
    pub(super) id: String,
    pub(super) keys: PublicKeys,
    pub(super) kem: KemPublic,
    pub(super) signing: GossipPublic,
}

impl Network for Transport {
    fn call<'a>(&'a self, call: Call<'a>) -> BoxFuture<'a, Result<Vec<u8>, CallError>> {
        Box::pin(async move {
            let roster = self.local.roster();
            let keys = |id| {
                let no_member = || CallError::Unreachable("it is not an active member".into());
                roster.keys(id).ok_or_else(no_member)
            };
            let (kem, signing) = keys(call.to)?;
            let mut recipients = vec![kem];
            if let Some(relay) = call.relay {
                recipients.push(&keys(relay)?.0);
            }
            let request = Message::request(&self.local.id, call.to, call.purpose, call.body.into());
            let der = request.seal(&self.identity, &recipients)?;
            let hop = call.relay.unwrap_or(call.to);
            let reply = self
                .deliver(hop, call.to, call.purpose, der.into(), 0)
                .await?;
            request.open_reply(&reply, signing, &self.identity)
        })
    }
}

impl Transport {
    pub(in crate::cluster) fn new(local: Arc<LocalNode>, identity: Arc<Identity>) -> Arc<Self> {
        Arc::new(Self {
            local,
            identity,
            bytes_sent: AtomicU64::default(),
            bytes_received: AtomicU64::default(),
            endpoints: RwLock::default(),
        })
    }

    pub(in crate::cluster) fn url_of(&self, id: &str) -> Option<String> {
        self.endpoints.read().get(id).map(|at| at.url.clone())
    }

    pub(super) fn count(&self, sent: usize, received: usize) {
        self.bytes_sent.fetch_add(sent as u64, Relaxed);
        self.bytes_received.fetch_add(received as u64, Relaxed);
    }

    pub(super) fn set_endpoint(&self, id: &str, endpoint: Option<Endpoint>) {
        match endpoint {
            Some(endpoint) => self.endpoints.write().insert(id.to_owned(), endpoint),
            None => self.endpoints.write().remove(id),
        };
    }

    /// Sends a sealed message for `to` to the direct peer `hop`, and returns the sealed reply.
    pub(super) async fn deliver(
        &self,
        hop: &str,
        to: &str,
        purpose: Purpose,
        der: Bytes,
        hops: u8,
    ) -> Result<Vec<u8>, CallError> {
        let endpoint = self.endpoints.read().get(hop).cloned();
        let endpoint = endpoint.ok_or(CallError::NoRoute)?;
        self.count(der.len(), 0);
        let is_large = der.len() > MAX_UNAUTHENTICATED_BYTES;
        let mut request = endpoint.request(purpose, der);
        if purpose.may_be_relayed() {
            request = request.header(FINAL_DEST, to).header(HOPS, u16::from(hops));
        }
        if is_large {
            let key = &self.identity.gossip;
            let parts = [key.public().key_id(), &key.sign(&permit_text(hop))].map(base64::encode);
            request = request.header(PERMIT, parts.join("."));
        }
        let reply = send(request, MAX_MEMBER_BYTES).await?;
        self.count(0, reply.len());
        Ok(reply)
    }
}

impl Endpoint {
    pub(super) async fn identify(&self) -> Result<ClaimedIdentity, CallError> {
        let request = self.http.get(format!("{}{KEM_INFO}", self.url));
        let body = send(request.timeout(KEM_INFO_TIMEOUT), MAX_UNAUTHENTICATED_BYTES).await?;
        let claimed = serde_json::from_slice(&body)
            .ok()
            .and_then(|info: KemInfo| {
                let keys = PublicKeys {
                    kem: base64::decode(&info.kem_public_key_der).ok()?,
                    signing: Some(base64::decode(&info.gossip_signing_pub_key_der).ok()?),
                };
                ClaimedIdentity::new(info.node_id, keys)
            });
        claimed.ok_or_else(|| CallError::BadReply("it is not a Kith node".into()))
    }

    pub(super) fn request(&self, purpose: Purpose, der: Bytes) -> RequestBuilder {
        let url = format!("{}{}", self.url, purpose.path());
        let request = if purpose == Purpose::WrappingKey {
            let credentials = format!("{AUTH_SCHEME}{}", base64::encode(der));
            self.http
                .get(url)
                .header(header::AUTHORIZATION, credentials)
        } else {
            let request = self.http.post(url).body(der);
            request.header(header::CONTENT_TYPE, MEDIA_TYPE)
        };
        request.timeout(CALL_TIMEOUT)
    }
}

impl ClaimedIdentity {
    pub(super) fn new(id: String, keys: PublicKeys) -> Option<Self> {
        check_node_id(&id).ok()?;
        Some(Self {
            kem: KemPublic::from_der(&keys.kem).ok()?,
            signing: GossipPublic::from_der(keys.signing.as_ref()?).ok()?,
            id,
            keys,
        })
    }
}

pub(super) async fn send(request: RequestBuilder, limit: usize) -> Result<Vec<u8>, CallError> {
    let mut response = request.send().await?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > limit {
            return Err(CallError::BadReply(format!("it is over {limit} bytes")));
        }
        body.extend_from_slice(&chunk);
    }
    match response.status() {
        StatusCode::OK => Ok(body),
        StatusCode::UNAUTHORIZED => Err(CallError::Unauthorized),
        StatusCode::NOT_FOUND => Err(CallError::NotFound),
        status if tls::asks_for_https(response.url(), status, &body) => {
            Err(CallError::Unreachable(tls::USE_HTTPS.into()))
        }
        status => Err(CallError::Refused(status.as_u16(), description(&body))),
    }
}

/// Anyone on the path can write an error's text, so it is cut short and kept to one line.
fn description(body: &[u8]) -> String {
    let error: serde_json::Value = serde_json::from_slice(body).unwrap_or_default();
    let text = error["error_description"].as_str().unwrap_or("no reason");
    let printable = text.chars().filter(|c| c.is_ascii_graphic() || *c == ' ');
    printable.take(MAX_ERROR_CHARS).collect()
}

impl From<reqwest::Error> for CallError {
    fn from(error: reqwest::Error) -> Self {
        if error.is_timeout() {
            return Self::Timeout;
        }
        Self::Unreachable(tls::explain_failure(&error))
    }
}
