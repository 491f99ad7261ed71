//! `POST /api/v1/proofs/redeem`. It is served here because a stack with no accounts has no `auth` function.

use std::sync::Arc;

use accounts::Redeemed;
use api::{AsSent, Client, ErrorReply, Keyed, Refusal, request_body};
use axum::Json;
use axum::extract::State;
use rules::Error;
use rules::error::ProofFault;
use rules::target::Channel;
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;

request_body! {
    pub struct Redemption {
        /// From `otp-verify`.
        #[schema(value_type = String)]
        "proof" => proof: AsSent,
        /// The context that this action needs. Never take it from the browser.
        #[schema(example = "signup")]
        "context" => context: String,
        /// The `bind` that the code was asked for with, if it had one.
        "bind" => bind: Option<String> [max 512],
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ProofRedeemed {
    /// In normal form, and not masked.
    target: String,
    context: String,
    channel: Channel,
    #[schema(format = DateTime)]
    verified_at: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    bind: Option<String>,
}

/// Spend a proof
///
/// For your backend, with `OTP_API_KEY` as the bearer token. It succeeds once, and then gives 409.
#[utoipa::path(
    post, path = "/api/v1/proofs/redeem", tag = "codes", operation_id = "redeemProof", security(("bearer" = [])),
    params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again.")),
    request_body = Redemption,
    responses(
        (status = 200, description = "The proof was good, and is now spent.", body = ProofRedeemed),
        (status = "default", description = "A refusal.", body = ErrorReply),
    ),
)]
pub async fn redeem_proof(
    State(app): State<Arc<App>>,
    client: Client,
    body: Result<Keyed<Redemption>, Refusal>,
) -> Result<Json<ProofRedeemed>, Refusal> {
    client.check_key(&app.runtime, "OTP_API_KEY").map_err(|_| Error::Proof(ProofFault::NeedsKey))?;
    let Keyed(Redemption { proof, context, bind }, idempotency) = body?;
    let Redeemed { purpose, channel, verified_at } =
        app.redemptions.redeem(proof.as_str(), &context, bind.as_deref(), idempotency.as_ref()).await?;
    Ok(Json(ProofRedeemed {
        target: purpose.target.address().to_owned(),
        context: purpose.context,
        channel,
        verified_at: verified_at.rfc3339(),
        bind: purpose.bind,
    }))
}
