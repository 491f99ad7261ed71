//! Making, listing, renaming and removing passkeys, and the challenge that starts a sign-in with one.

use std::sync::Arc;

use accounts::sign_in::Ceremony;
use api::{Body, Client, ErrorReply, Refusal, request_body};
use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use rules::Error;
use rules::time::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;
use crate::fields::{BrowsersCredential, Nickname};

request_body! {
    pub struct NewPasskey {
        "ticket" => ticket: String,
        /// What `PublicKeyCredential.toJSON()` gives.
        #[schema(value_type = Object)]
        "credential" => credential: BrowsersCredential,
        #[schema(value_type = Option<String>)]
        "name" => name: Option<Nickname> [max 64],
    }
}

request_body! {
    pub struct PasskeyChanges {
        #[schema(value_type = String)]
        "name" => name: Nickname [max 64],
    }
}

#[derive(Serialize, ToSchema)]
pub struct AddedPasskey {
    id: String,
}

#[derive(Serialize, ToSchema)]
pub struct PasskeyList {
    passkeys: Vec<ListedPasskey>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ListedPasskey {
    id: String,
    name: String,
    #[schema(format = DateTime)]
    created_at: String,
    #[schema(required, format = DateTime)]
    last_used_at: Option<String>,
}

/// Start making a passkey
///
/// Needs a fresh sign-in.
#[utoipa::path(post, path = "/auth/passkeys/options", tag = "accounts", operation_id = "startPasskey", security(("bearer" = [])), responses(
    (status = 200, description = "What to give the browser.", body = Ceremony),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn options(State(app): State<Arc<App>>, client: Client) -> Result<Json<Ceremony>, Refusal> {
    Ok(Json(app.passkeys.creation_options(client.bearer.as_deref(), &client.caller).await?))
}

/// Keep the passkey that the browser has made
///
/// Needs a fresh sign-in.
#[utoipa::path(post, path = "/auth/passkeys", tag = "accounts", operation_id = "addPasskey", security(("bearer" = [])), request_body = NewPasskey, responses(
    (status = 200, description = "The passkey.", body = AddedPasskey),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn add(
    State(app): State<Arc<App>>,
    client: Client,
    Body(body): Body<NewPasskey>,
) -> Result<Json<AddedPasskey>, Refusal> {
    let name = body.name.as_ref().map(|name| name.0.as_str());
    let id = app
        .passkeys
        .add(client.bearer.as_deref(), &body.ticket, &body.credential.0, name, client.actor())
        .await?;
    Ok(Json(AddedPasskey { id }))
}

/// The account's passkeys
#[utoipa::path(get, path = "/auth/passkeys", tag = "accounts", operation_id = "listPasskeys", security(("bearer" = [])), responses(
    (status = 200, description = "Oldest first.", body = PasskeyList),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn list(State(app): State<Arc<App>>, client: Client) -> Result<Json<PasskeyList>, Refusal> {
    let passkeys = app.passkeys.list(client.bearer.as_deref()).await?.into_iter().map(|it| ListedPasskey {
        id: it.id,
        name: it.name,
        created_at: it.created_at.rfc3339(),
        last_used_at: it.last_used_at.map(Timestamp::rfc3339),
    });
    Ok(Json(PasskeyList { passkeys: passkeys.collect() }))
}

/// Rename a passkey
#[utoipa::path(patch, path = "/auth/passkeys/{id}", tag = "accounts", operation_id = "renamePasskey", security(("bearer" = [])), params(("id" = String, Path, pattern = "^[A-Za-z0-9_-]+$")), request_body = PasskeyChanges, responses(
    (status = 204, description = "It has its new name."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn rename(
    State(app): State<Arc<App>>,
    client: Client,
    id: Result<Path<String>, PathRejection>,
    Body(body): Body<PasskeyChanges>,
) -> Result<StatusCode, Refusal> {
    let Path(id) = id.map_err(|_| Error::NoSuchItem)?;
    app.passkeys.rename(client.bearer.as_deref(), &id, &body.name.0, &client.caller).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove a passkey
///
/// Needs a fresh sign-in.
#[utoipa::path(delete, path = "/auth/passkeys/{id}", tag = "accounts", operation_id = "removePasskey", security(("bearer" = [])), params(("id" = String, Path, pattern = "^[A-Za-z0-9_-]+$")), responses(
    (status = 204, description = "It no longer signs in."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn remove(
    State(app): State<Arc<App>>,
    client: Client,
    id: Result<Path<String>, PathRejection>,
) -> Result<StatusCode, Refusal> {
    app.passkeys
        .remove(client.bearer.as_deref(), &id.map_err(|_| Error::NoSuchItem)?.0, client.actor())
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Start signing in with a passkey
///
/// Send the ticket and the browser's answer to `/auth/token`.
#[utoipa::path(post, path = "/auth/passkeys/challenge", tag = "accounts", operation_id = "challengePasskey", responses(
    (status = 200, description = "What to give the browser.", body = Ceremony),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn challenge(State(app): State<Arc<App>>) -> Result<Json<Ceremony>, Refusal> {
    Ok(Json(app.passkeys.request_options()?))
}
