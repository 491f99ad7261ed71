//! Resetting a password with the proof of a code.

use std::sync::Arc;

use api::{Client, ErrorReply, Keyed, Refusal, request_body};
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
