//! An account's sign-ins.

use std::sync::Arc;

use accounts::sign_in::SignedInDevice;
use api::{Client, ErrorReply, PathId, Refusal};
use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;

#[derive(Serialize, ToSchema)]
pub struct SessionList {
    sessions: Vec<SignedInDevice>,
}

/// The account's sign-ins
#[utoipa::path(get, path = "/auth/sessions", tag = "accounts", operation_id = "listSessions", security(("bearer" = [])), responses(
    (status = 200, description = "Newest first.", body = SessionList),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn list(State(app): State<Arc<App>>, client: Client) -> Result<Json<SessionList>, Refusal> {
    Ok(Json(SessionList { sessions: app.devices.list(client.bearer.as_deref()).await? }))
}

/// End one sign-in
///
/// Ending another than the caller's own needs a fresh sign-in. If that device was remembered, it no longer is.
#[utoipa::path(delete, path = "/auth/sessions/{id}", tag = "accounts", operation_id = "endSession", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 204, description = "It has ended."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn end(
    State(app): State<Arc<App>>,
    client: Client,
    PathId(id): PathId,
) -> Result<StatusCode, Refusal> {
    app.devices.end(client.bearer.as_deref(), id, &client.caller).await?;
    Ok(StatusCode::NO_CONTENT)
}
