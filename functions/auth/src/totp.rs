//! Setting an authenticator app up, renewing its recovery codes, and removing it.

use std::sync::Arc;

use accounts::sign_in::NewApp;
use api::{Client, ErrorReply, Keyed, Refusal, idempotency_key, request_body};
use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use rules::code::Code;
use rules::idempotency::Idempotency;
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;

request_body! {
    pub struct AppConfirmation {
        #[schema(value_type = String)]
        "code" => code: Code,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct RecoveryCodes {
    /// Each works once in place of the app. They are not shown again.
    recovery_codes: Vec<String>,
}

/// Start setting up an authenticator app
///
/// Needs a fresh sign-in. Nothing changes until it is confirmed.
#[utoipa::path(post, path = "/auth/totp", tag = "accounts", operation_id = "startTotp", security(("bearer" = [])), responses(
    (status = 200, description = "The secret to give the app.", body = NewApp),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn start(State(app): State<Arc<App>>, client: Client) -> Result<Json<NewApp>, Refusal> {
    Ok(Json(app.authenticator_apps.start(client.bearer.as_deref(), &client.caller).await?))
}

/// Turn the app on with its first code
///
/// It ends the account's other sign-ins.
#[utoipa::path(post, path = "/auth/totp/confirm", tag = "accounts", operation_id = "confirmTotp", security(("bearer" = [])), params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")), request_body = AppConfirmation, responses(
    (status = 200, description = "The app is a second factor.", body = RecoveryCodes),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn confirm(
    State(app): State<Arc<App>>,
    client: Client,
    Keyed(body, idempotency): Keyed<AppConfirmation>,
) -> Result<Json<RecoveryCodes>, Refusal> {
    let recovery_codes = app
        .authenticator_apps
        .confirm(client.bearer.as_deref(), &body.code, idempotency.as_ref(), client.actor())
        .await?;
    Ok(Json(RecoveryCodes { recovery_codes }))
}

/// Make ten new recovery codes
///
/// Needs a fresh sign-in. The old codes stop working.
#[utoipa::path(post, path = "/auth/totp/recovery-codes", tag = "accounts", operation_id = "renewRecoveryCodes", security(("bearer" = [])), params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")), responses(
    (status = 200, description = "The new codes.", body = RecoveryCodes),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn renew_recovery_codes(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
) -> Result<Json<RecoveryCodes>, Refusal> {
    let (token, idempotency) =
        (client.bearer.as_deref(), idempotency_key(&headers)?.map(|key| Idempotency::new(key, "")));
    let recovery_codes =
        app.authenticator_apps.renew_recovery_codes(token, idempotency.as_ref(), client.actor()).await?;
    Ok(Json(RecoveryCodes { recovery_codes }))
}

/// Remove the authenticator app
///
/// Needs a fresh sign-in.
#[utoipa::path(delete, path = "/auth/totp", tag = "accounts", operation_id = "removeTotp", security(("bearer" = [])), responses(
    (status = 204, description = "The account has no app."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn remove(State(app): State<Arc<App>>, client: Client) -> Result<StatusCode, Refusal> {
    app.authenticator_apps.remove(client.bearer.as_deref(), client.actor()).await?;
    Ok(StatusCode::NO_CONTENT)
}
