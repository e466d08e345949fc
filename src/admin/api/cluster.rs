//! `/api/admin/keys`, `/api/admin/nodes` and `/api/admin/cluster`.

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{delete, get, post, put};

use super::wire::{self, Answer, Body, Id, Listing, Parameters};
use crate::admin::actor::Actor;
use crate::admin::operations::health::Node;
use crate::admin::operations::keys::{ClusterKey, KeyOps, NewClusterKey, Rotation, SigningKey};
use crate::admin::operations::list::Query;
use crate::admin::operations::nodes::{NodeOps, Removal, Seed};
use crate::admin::operations::report::Report;
use crate::login::ApiError;

pub(super) fn key_routes(keys: KeyOps) -> Router {
    Router::new()
        .route("/api/admin/keys", get(list_signing_keys))
        .route("/api/admin/keys/rotate", post(rotate_signing_keys))
        .route("/api/admin/keys/cluster", put(put_cluster_key))
        .route("/api/admin/keys/{kid}", delete(withdraw_signing_key))
        .with_state(keys)
}

pub(super) fn node_routes(nodes: NodeOps) -> Router {
    Router::new()
        .route("/api/admin/cluster", get(get_cluster_report))
        .route("/api/admin/nodes", get(list_nodes))
        .route("/api/admin/nodes/seed", post(seed_node))
        .route("/api/admin/nodes/{id}", delete(remove_node))
        .with_state(nodes)
}

/// List the signing keys of every node
///
/// Needs `keys:read`.
#[utoipa::path(
    get, path = "/api/admin/keys", tag = "Keys",
    params(Query), responses((status = 200, body = [SigningKey]))
)]
async fn list_signing_keys(State(keys): State<KeyOps>, actor: Actor, listing: Listing) -> Answer {
    listing.answer(keys.list(&actor, &listing.query)?)
}

/// Make new signing keys on every node
///
/// Needs `keys:write`. The answer lists the keys of the node that was asked.
#[utoipa::path(
    post, path = "/api/admin/keys/rotate", tag = "Keys",
    request_body = Rotation, responses((status = 200, body = [SigningKey]))
)]
async fn rotate_signing_keys(
    State(keys): State<KeyOps>,
    actor: Actor,
    Body(rotation): Body<Rotation>,
) -> Answer {
    wire::changed(keys.rotate(&actor, rotation).await)
}

/// Withdraw a signing key, which voids every token that it signed
///
/// Needs `keys:write`.
#[utoipa::path(delete, path = "/api/admin/keys/{kid}", tag = "Keys", responses((status = 204)))]
async fn withdraw_signing_key(State(keys): State<KeyOps>, actor: Actor, Id(kid): Id) -> Answer {
    wire::deleted(keys.withdraw(&actor, &kid).await)
}

/// Replace the key that seals cookies, codes and refresh tokens
///
/// Needs `keys:rotate`. Sending the current key changes nothing and needs no session, so the
/// request can be repeated after it has signed the caller out.
#[utoipa::path(
    put, path = "/api/admin/keys/cluster", tag = "Keys",
    request_body = NewClusterKey, responses((status = 200, body = ClusterKey))
)]
async fn put_cluster_key(
    State(keys): State<KeyOps>,
    actor: Result<Actor, ApiError>,
    body: Result<Body<NewClusterKey>, ApiError>,
) -> Answer {
    match actor {
        Ok(actor) => wire::changed(keys.put_cluster_key(&actor, body?.0).await),
        Err(refusal) if refusal.status == StatusCode::UNAUTHORIZED => wire::read(
            body.ok()
                .and_then(|Body(request)| keys.if_current(&request))
                .ok_or(refusal)?,
        ),
        Err(failure) => Err(failure),
    }
}

/// Report on the cluster's health, as this node sees it
///
/// Needs `nodes:read`.
#[utoipa::path(
    get, path = "/api/admin/cluster", tag = "Nodes",
    responses((status = 200, body = Report))
)]
async fn get_cluster_report(State(nodes): State<NodeOps>, actor: Actor) -> Answer {
    wire::read(nodes.report(&actor).await?)
}

/// List members
///
/// Needs `nodes:read`.
#[utoipa::path(
    get, path = "/api/admin/nodes", tag = "Nodes",
    params(Query), responses((status = 200, body = [Node]))
)]
async fn list_nodes(State(nodes): State<NodeOps>, actor: Actor, listing: Listing) -> Answer {
    listing.answer(nodes.list(&actor, &listing.query).await?)
}

/// Enrol a node by its public keys
///
/// Needs `keys:rotate`, as the node will be given the wrapping key. The body is what the node's
/// `/api/gossip/kem-info` shows.
#[utoipa::path(
    post, path = "/api/admin/nodes/seed", tag = "Nodes",
    request_body = Seed, responses((status = 200, body = SeededNode))
)]
async fn seed_node(State(nodes): State<NodeOps>, actor: Actor, Body(seed): Body<Seed>) -> Answer {
    let node_id = seed.node_id.clone();
    let ((), replicas) = nodes.seed(&actor, seed).await?;
    wire::changed(Ok((SeededNode { node_id }, replicas)))
}

#[derive(serde::Serialize, utoipa::ToSchema)]
struct SeededNode {
    node_id: String,
}

/// Remove a member, withdraw its signing keys and replace the wrapping key
///
/// Needs `nodes:write`.
#[utoipa::path(
    delete, path = "/api/admin/nodes/{id}", tag = "Nodes",
    params(Removal), responses((status = 204))
)]
async fn remove_node(
    State(nodes): State<NodeOps>,
    actor: Actor,
    Id(id): Id,
    Parameters(removal): Parameters<Removal>,
) -> Answer {
    wire::deleted(nodes.remove(&actor, &id, removal).await)
}
