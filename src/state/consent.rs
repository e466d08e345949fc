//! What a user has allowed an application, remembered so that they are asked only once.

use serde::{Deserialize, Serialize};

use super::client::{Client, Clients};
use super::maps::CONSENTS;
use super::{family, withdrawal};
use crate::crdt::Stamp;
use crate::store::{Entity, Map, Store, StoreError, Txn};

const MAX_LISTED: usize = 1000;
const MAX_FAMILIES_ENDED: usize = 10_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Consent {
    client_id: String,
    /// Consent does not carry over to a new client that reuses the id.
    client_life: Stamp,
    #[serde(default)]
    file_life: u64,
    pub(crate) scopes: Vec<String>,
    pub(crate) given_at_ms: u64,
}

impl Entity for Consent {
    const MAP: Map = CONSENTS;
}

impl Consent {
    fn is_for(&self, client: &Client) -> bool {
        self.client_life == client.life && self.file_life >= client.file_life
    }
}

/// Adds `scopes` to what the user has allowed the client.
pub(crate) fn give(txn: &mut Txn<'_>, sub: &str, client: &Client, mut scopes: Vec<String>) {
    let key = key(sub, client.id());
    if let Some(held) = txn.get::<Consent>(&key)
        && held.is_for(client)
    {
        scopes.extend(held.value.scopes);
    }
    scopes.sort();
    scopes.dedup();
    let consent = Consent {
        client_id: client.id().to_owned(),
        client_life: client.life,
        file_life: client.file_life,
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
        held.is_for(client) && scopes.iter().all(|scope| held.scopes.contains(scope))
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
        consent.is_for(&client).then_some((client, consent.value))
    });
    Ok(with_client.collect())
}

/// Returns a write that deletes the consent and revokes every token that the client holds for the
/// user.
pub(crate) async fn withdrawal(
    store: &Store,
    sub: &str,
    client_id: &str,
) -> Result<impl FnOnce(&mut Txn<'_>) + Send + use<>, StoreError> {
    let key = key(sub, client_id);
    let families = family::of_user(store, sub, Some(client_id), MAX_FAMILIES_ENDED).await?;
    let (sub, client_id) = (sub.to_owned(), client_id.to_owned());
    Ok(move |txn: &mut Txn<'_>| {
        txn.delete::<Consent>(&key);
        withdrawal::withdraw(txn, &sub, &client_id);
        // Nodes of the first release do not read withdrawals, so each family is revoked as well.
        for family in families {
            family::revoke(txn, &family.key);
        }
    })
}

fn key(sub: &str, client_id: &str) -> String {
    format!("{sub}/{client_id}")
}
