//! What a user has allowed an application, remembered so that they are asked only once.

use serde::{Deserialize, Serialize};

use super::client::{Client, Clients};
use super::grant;
use super::maps::CONSENTS;
use crate::crdt::Stamp;
use crate::store::{Entity, Map, Store, StoreError, Txn};

const MAX_LISTED: usize = 1000;
const MAX_FAMILIES_ENDED: usize = 10_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Consent {
    client_id: String,
    /// A new client under an old id has not been consented to.
    client_life: Stamp,
    pub(crate) scopes: Vec<String>,
    pub(crate) given_at_ms: u64,
}

impl Entity for Consent {
    const MAP: Map = CONSENTS;
}

/// Adds `scopes` to what the user has allowed the client.
pub(crate) fn give(txn: &mut Txn<'_>, sub: &str, client: &Client, mut scopes: Vec<String>) {
    let key = key(sub, client.id());
    if let Some(held) = txn.get::<Consent>(&key)
        && held.client_life == client.life
    {
        scopes.extend(held.value.scopes);
    }
    scopes.sort();
    scopes.dedup();
    let consent = Consent {
        client_id: client.id().to_owned(),
        client_life: client.life,
        scopes,
        given_at_ms: txn.now_ms(),
    };
    txn.create(&key, &consent);
}

pub(crate) async fn covers(
    store: &Store,
    sub: &str,
    client: &Client,
    scopes: &[String],
) -> Result<bool, StoreError> {
    let held = store.get::<Consent>(&key(sub, client.id())).await?;
    Ok(held.is_some_and(|held| {
        held.client_life == client.life && scopes.iter().all(|scope| held.scopes.contains(scope))
    }))
}

/// A user's consents to the clients that still exist.
pub(crate) async fn of_user(
    store: &Store,
    clients: &Clients,
    sub: &str,
) -> Result<Vec<(Client, Consent)>, StoreError> {
    let prefix = key(sub, "");
    let consents = store.list_under::<Consent>(&prefix, MAX_LISTED).await?;
    let with_client = consents.into_iter().filter_map(|consent| {
        let client = clients.get(&consent.client_id)?;
        (client.life == consent.client_life).then_some((client, consent.value))
    });
    Ok(with_client.collect())
}

/// The write that forgets a consent and revokes the user's refresh families at that client.
pub(crate) async fn withdrawal(
    store: &Store,
    sub: &str,
    client_id: &str,
) -> Result<impl FnOnce(&mut Txn<'_>) + Send + use<>, StoreError> {
    let key = key(sub, client_id);
    let families = grant::of_user(store, sub, Some(client_id), MAX_FAMILIES_ENDED).await?;
    Ok(move |txn: &mut Txn<'_>| {
        txn.delete::<Consent>(&key);
        for family in families {
            grant::revoke(txn, &family.key);
        }
    })
}

fn key(sub: &str, client_id: &str) -> String {
    format!("{sub}/{client_id}")
}
