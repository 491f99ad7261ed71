//! Linking Google or Apple to the account of someone who is signed in.

use std::sync::Arc;

use accounts::factors::IdentityProvider;
use accounts::sign_in::OfferedToken;
use accounts::user::User;
use api::{Body, Client, ErrorReply, Refusal, request_body};
use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;

use crate::App;
use crate::fields::Provider;

request_body! {
    pub struct NewIdentity {
        #[schema(value_type = IdentityProvider)]
        "provider" => provider: Provider,
        "idToken" => id_token: String,
        /// The nonce that the token was asked for with, or whose SHA-256 was.
        "nonce" => nonce: String,
    }
}

/// Link Google or Apple
///
/// Needs a fresh sign-in.
#[utoipa::path(post, path = "/auth/identities", tag = "accounts", operation_id = "linkIdentity", security(("bearer" = [])), request_body = NewIdentity, responses(
    (status = 200, description = "The user.", body = User),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn link(
    State(app): State<Arc<App>>,
    client: Client,
    Body(body): Body<NewIdentity>,
) -> Result<Json<User>, Refusal> {
    let offered = OfferedToken { provider: body.provider.0, token: body.id_token, nonce: body.nonce };
    Ok(Json(app.identities.link(client.bearer.as_deref(), &offered, client.actor()).await?))
}

/// Unlink Google or Apple
///
/// Needs a fresh sign-in.
#[utoipa::path(delete, path = "/auth/identities/{id}", tag = "accounts", operation_id = "unlinkIdentity", security(("bearer" = [])), params(("id" = IdentityProvider, Path)), responses(
    (status = 204, description = "It is no longer linked."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn unlink(
    State(app): State<Arc<App>>,
    client: Client,
    name: Result<Path<IdentityProvider>, PathRejection>,
) -> Result<StatusCode, Refusal> {
    app.identities.unlink(client.bearer.as_deref(), name.ok().map(|name| name.0), client.actor()).await?;
    Ok(StatusCode::NO_CONTENT)
}
