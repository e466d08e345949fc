//! `/api/admin/users`, and their sessions and refresh families.

use axum::Router;
use axum::extract::{OriginalUri, State};
use axum::routing::{delete, get, post};
use serde::Serialize;
use utoipa::ToSchema;

use super::wire::{self, Answer, Body, Id, Listing, Parameters};
use crate::admin::actor::Actor;
use crate::admin::operations::list::Query;
use crate::admin::operations::sessions::{RefreshFamily, Session, SessionOps};
use crate::admin::operations::users::{Force, User, UserFields, UserOps};

pub(super) fn user_routes(users: UserOps) -> Router {
    Router::new()
        .route("/api/admin/users", get(list_users).post(create_user))
        .route(
            "/api/admin/users/{name}",
            get(get_user).put(update_user).delete(delete_user),
        )
        .route("/api/admin/users/{name}/revoke", post(revoke_user))
        .route(
            "/api/admin/users/{name}/factors",
            delete(reset_user_factors),
        )
        .with_state(users)
}

pub(super) fn session_routes(sessions: SessionOps) -> Router {
    Router::new()
        .route("/api/admin/sessions", get(list_sessions))
        .route(
            "/api/admin/sessions/{id}",
            get(get_session).delete(end_session),
        )
        .route("/api/admin/refresh-families", get(list_refresh_families))
        .route(
            "/api/admin/refresh-families/{id}",
            get(get_refresh_family).delete(revoke_refresh_family),
        )
        .with_state(sessions)
}

#[derive(Serialize, ToSchema)]
struct RevokedUser {
    username: String,
}

/// List local users
///
/// Needs `users:read`.
#[utoipa::path(
    get, path = "/api/admin/users", tag = "Users",
    params(Query), responses((status = 200, body = [User]))
)]
async fn list_users(State(users): State<UserOps>, actor: Actor, listing: Listing) -> Answer {
    listing.answer(users.list(&actor, &listing.query).await?)
}

/// Add a local user
///
/// Needs `users:write`, and every permission that the user's `groups` give.
#[utoipa::path(
    post, path = "/api/admin/users", tag = "Users",
    request_body = UserFields, responses((status = 201, body = User))
)]
async fn create_user(
    State(users): State<UserOps>,
    actor: Actor,
    uri: OriginalUri,
    Body(fields): Body<UserFields>,
) -> Answer {
    let (user, replicas) = users.create(&actor, fields).await?;
    Ok(wire::created(&uri, &user.username, &user, replicas))
}

/// Show a local user
///
/// Needs `users:read`.
#[utoipa::path(
    get, path = "/api/admin/users/{name}", tag = "Users",
    responses((status = 200, body = User))
)]
async fn get_user(State(users): State<UserOps>, actor: Actor, Id(name): Id) -> Answer {
    wire::read(users.get(&actor, &name).await?)
}

/// Change or rename a local user
///
/// Needs `users:write`.
#[utoipa::path(
    put, path = "/api/admin/users/{name}", tag = "Users",
    params(Force), request_body = UserFields, responses((status = 200, body = User))
)]
async fn update_user(
    State(users): State<UserOps>,
    actor: Actor,
    Id(name): Id,
    Parameters(force): Parameters<Force>,
    Body(fields): Body<UserFields>,
) -> Answer {
    wire::changed(users.update(&actor, &name, fields, force).await)
}

/// Delete a local user
///
/// Needs `users:write`.
#[utoipa::path(
    delete, path = "/api/admin/users/{name}", tag = "Users",
    params(Force), responses((status = 204))
)]
async fn delete_user(
    State(users): State<UserOps>,
    actor: Actor,
    Id(name): Id,
    Parameters(force): Parameters<Force>,
) -> Answer {
    wire::deleted(users.delete(&actor, &name, force).await)
}

/// End all sessions and refresh families of a local or directory user
///
/// Needs `sessions:write` or `users:write`.
#[utoipa::path(
    post, path = "/api/admin/users/{name}/revoke", tag = "Users",
    responses((status = 200, body = RevokedUser))
)]
async fn revoke_user(State(users): State<UserOps>, actor: Actor, Id(name): Id) -> Answer {
    let (username, replicas) = users.revoke(&actor, &name).await?;
    wire::changed(Ok((RevokedUser { username }, replicas)))
}

/// Remove a user's passkeys, one-time codes and recovery codes
///
/// Needs `users:write`.
#[utoipa::path(
    delete, path = "/api/admin/users/{name}/factors", tag = "Users",
    responses((status = 204))
)]
async fn reset_user_factors(State(users): State<UserOps>, actor: Actor, Id(name): Id) -> Answer {
    wire::deleted(users.reset_factors(&actor, &name).await)
}

/// List browser sessions, oldest first
///
/// Needs `sessions:read`.
#[utoipa::path(
    get, path = "/api/admin/sessions", tag = "Sessions",
    params(Query), responses((status = 200, body = [Session]))
)]
async fn list_sessions(
    State(sessions): State<SessionOps>,
    actor: Actor,
    listing: Listing,
) -> Answer {
    listing.answer(sessions.sessions(&actor, &listing.query).await?)
}

/// Show a session
///
/// Needs `sessions:read`.
#[utoipa::path(
    get, path = "/api/admin/sessions/{id}", tag = "Sessions",
    responses((status = 200, body = Session))
)]
async fn get_session(State(sessions): State<SessionOps>, actor: Actor, Id(id): Id) -> Answer {
    wire::read(sessions.session(&actor, &id).await?)
}

/// End a session, and the tokens that depend on it
///
/// Needs `sessions:write`.
#[utoipa::path(
    delete, path = "/api/admin/sessions/{id}", tag = "Sessions",
    responses((status = 204))
)]
async fn end_session(State(sessions): State<SessionOps>, actor: Actor, Id(id): Id) -> Answer {
    wire::deleted(sessions.end_session(&actor, &id).await)
}

/// List refresh families
///
/// Needs `sessions:read`.
#[utoipa::path(
    get, path = "/api/admin/refresh-families", tag = "Sessions",
    params(Query), responses((status = 200, body = [RefreshFamily]))
)]
async fn list_refresh_families(
    State(sessions): State<SessionOps>,
    actor: Actor,
    listing: Listing,
) -> Answer {
    listing.answer(sessions.families(&actor, &listing.query).await?)
}

/// Show a refresh family
///
/// Needs `sessions:read`.
#[utoipa::path(
    get, path = "/api/admin/refresh-families/{id}", tag = "Sessions",
    responses((status = 200, body = RefreshFamily))
)]
async fn get_refresh_family(
    State(sessions): State<SessionOps>,
    actor: Actor,
    Id(id): Id,
) -> Answer {
    wire::read(sessions.family(&actor, &id).await?)
}

/// Revoke a refresh family, and its access tokens
///
/// Needs `sessions:write`.
#[utoipa::path(
    delete, path = "/api/admin/refresh-families/{id}", tag = "Sessions",
    responses((status = 204))
)]
async fn revoke_refresh_family(
    State(sessions): State<SessionOps>,
    actor: Actor,
    Id(id): Id,
) -> Answer {
    wire::deleted(sessions.end_family(&actor, &id).await)
}
