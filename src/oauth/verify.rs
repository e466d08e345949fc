//! Checks the tokens that come back: access tokens, and ID tokens used as hints.

use std::sync::Arc;

use quick_cache::sync::Cache;
use serde::Deserialize;

use super::admission::Admission;
use super::error::Result;
use super::mint::ID_TOKEN_TYPE;
use super::sealed::Sealed;
use crate::cluster::TokenKeys;
use crate::crypto::hash;
use crate::state::client::Client;
use crate::state::grant::access_token::{self, AccessClaims, Basis, Private};

/// About a kilobyte each.
const REMEMBERED_TOKENS: usize = 4096;

#[derive(Clone)]
pub(super) struct Verifier {
    keys: TokenKeys,
    admission: Admission,
    /// Spares the signature check and nothing else: revocations are looked up every time.
    seen: Arc<Cache<[u8; 32], Arc<AccessToken>>>,
}

/// An access token that a member signed.
pub(super) struct AccessToken {
    pub(super) claims: AccessClaims,
    /// Its standing includes the token's own id.
    pub(super) basis: Basis,
    kid: String,
}

/// What an ID token of ours says, however long ago it expired.
#[derive(Deserialize)]
pub(super) struct Hint {
    iss: String,
    pub(super) sub: String,
    pub(super) aud: String,
    pub(super) sid: Option<String>,
}

impl Verifier {
    pub(super) fn new(keys: TokenKeys, admission: Admission) -> Self {
        let seen = Arc::new(Cache::new(REMEMBERED_TOKENS));
        Self {
            keys,
            admission,
            seen,
        }
    }

    /// A token with its client, if neither it nor anything that it stands on has ended.
    pub(super) async fn live(&self, text: &str) -> Result<Option<(Arc<AccessToken>, Client)>> {
        let Some(token) = self.unexpired(text).await? else {
            return Ok(None);
        };
        let Basis {
            standing, parents, ..
        } = &token.basis;
        let store = self.admission.cluster.store();
        if standing.check(store).is_err() {
            return Ok(None);
        }
        for parent in parents {
            if parent.check(store).is_err() || self.admission.owner(parent).await.is_none() {
                return Ok(None);
            }
        }
        let client = self.admission.owner(standing).await;
        Ok(client.map(|client| (token, client)))
    }

    /// A token that may have been revoked.
    pub(super) async fn unexpired(&self, text: &str) -> Result<Option<Arc<AccessToken>>> {
        let cluster = &self.admission.cluster;
        let digest = hash::sha256(text.as_bytes());
        let token = match self.seen.get(&digest) {
            Some(token) => Some(token),
            None => Box::pin(self.first_sight(digest, text)).await?,
        };
        Ok(token.filter(|token| {
            !token.claims.is_expired(cluster.store().now_ms())
                && self.keys.trusts(&token.kid)
                && cluster.is_member_issuer(&token.claims.iss)
        }))
    }

    async fn first_sight(&self, digest: [u8; 32], text: &str) -> Result<Option<Arc<AccessToken>>> {
        let Some(verified) = self
            .keys
            .verify::<AccessClaims>(text, access_token::TYPE)
            .await
        else {
            return Ok(None);
        };
        let mut claims = verified.claims;
        let (basis, lasting) = match std::mem::take(&mut claims.kith) {
            Private::Plain(basis) => (Some(basis), true),
            // It is void as soon as the wrapping key is, so it is opened every time.
            Private::Sealed(text) => (Basis::open(&self.admission.cluster, &text).await?, false),
        };
        let Some(mut basis) = basis else {
            return Ok(None);
        };
        basis.standing.token = Some(claims.jti.clone());
        let kid = verified.kid.to_string();
        let token = Arc::new(AccessToken { claims, basis, kid });
        if lasting {
            self.seen.insert(digest, Arc::clone(&token));
        }
        Ok(Some(token))
    }

    pub(super) async fn hint(&self, text: &str) -> Option<Hint> {
        let hint: Hint = self.keys.verify_expired(text, ID_TOKEN_TYPE).await?.claims;
        (self.admission.cluster.is_member_issuer(&hint.iss)).then_some(hint)
    }
}
