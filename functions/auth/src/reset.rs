//! Resetting a password with the proof of a code.

use std::sync::Arc;

use api::{Body, Client, ErrorReply, Keyed, Refusal, request_body};
use axum::extract::State;
use axum::http::StatusCode;

use crate::App;
use crate::fields::NewPassword;

request_body! {
    pub struct Reset {
        /// From verifying a code in context `password_reset`.
        "proof" => proof: String,
        #[schema(value_type = String, min_length = 8, max_length = 128)]
        "password" => password: NewPassword,
    }
}

request_body! {
    pub struct ResetCheck {
        /// From verifying a code in context `password_reset`.
        "proof" => proof: String,
    }
}

/// Ask whether a proof can reset a password
///
/// Call it before the person chooses one. It spends nothing.
#[utoipa::path(post, path = "/auth/reset-password/check", tag = "accounts", operation_id = "checkReset", request_body = ResetCheck, responses(
    (status = 204, description = "It can."),
    (status = "default", description = "The refusal that the reset would get.", body = ErrorReply),
))]
pub async fn check(
    State(app): State<Arc<App>>,
    client: Client,
    Body(body): Body<ResetCheck>,
) -> Result<StatusCode, Refusal> {
    app.resets.check(&body.proof, &client.caller).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Reset a password
///
/// It ends every sign-in, removes each way in that the old password alone added in the last 30 days, and tells the owner.
#[utoipa::path(post, path = "/auth/reset-password", tag = "accounts", operation_id = "resetPassword", params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")), request_body = Reset, responses(
    (status = 204, description = "The password is changed."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn reset_password(
    State(app): State<Arc<App>>,
    client: Client,
    Keyed(body, idempotency): Keyed<Reset>,
) -> Result<StatusCode, Refusal> {
    app.resets.reset(&body.proof, &body.password.0, idempotency.as_ref(), client.actor()).await?;
    Ok(StatusCode::NO_CONTENT)
}
