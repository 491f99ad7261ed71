//! `POST /functions/v1/otp-verify`, and what other systems need to check or spend its proofs.

mod keys;
mod redeem;

use std::sync::Arc;

use accounts::{CodeVerifications, Redemptions};
use api::{Client, ErrorReply, Hint, Keyed, Refusal, request_body};
use axum::extract::State;
use axum::routing::{get, post};
use axum::{Json, Router};
use engine::{Guess, Subject};
use rules::Error;
use rules::code::Code;
use rules::error::Problem;
use rules::target::Target;
use runtime::Runtime;
use serde::Serialize;
use utoipa::{OpenApi, ToSchema};
use uuid::Uuid;

#[derive(OpenApi)]
#[openapi(paths(verify_code, redeem::redeem_proof, keys::public_keys, keys::discovery))]
pub struct Api;

struct App {
    runtime: Arc<Runtime>,
    verifications: CodeVerifications,
    redemptions: Redemptions,
}

pub fn routes(runtime: &Arc<Runtime>) -> Router {
    Router::new()
        .route("/functions/v1/otp-verify", post(verify_code))
        .route("/api/v1/proofs/redeem", post(redeem::redeem_proof))
        .route("/.well-known/jwks.json", get(keys::public_keys))
        .route("/.well-known/openid-configuration", get(keys::discovery))
        .with_state(Arc::new(App {
            runtime: runtime.clone(),
            verifications: CodeVerifications::new(runtime),
            redemptions: Redemptions::new(runtime),
        }))
}

request_body! {
    /// Name the challenge by `challengeId`, or by `context` with one of `phone` and `email`.
    struct CodeGuess {
        "challengeId" => challenge_id: Option<Uuid>,
        "phone" => phone: Option<String>,
        "email" => email: Option<String>,
        "context" => context: Option<String>,
        /// As the person typed it: spaces, dashes and any script's digits are fine.
        #[schema(value_type = String, example = "012345")]
        "code" => code: Code [max 64],
        /// The `bind` that the code was asked for with.
        "bind" => bind: Option<String> [max 512],
        /// From an earlier verification or sign-in of the same target. A bad one is ignored.
        #[schema(value_type = Option<String>)]
        "deviceToken" => device_token: Hint,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct CodeVerified {
    /// Always true: every other result is an error.
    verified: bool,
    challenge_id: Uuid,
    context: String,
    /// In normal form, and not masked.
    target: String,
    #[schema(format = DateTime)]
    verified_at: String,
    /// An ES256 JWT that lasts 5 minutes: `sub` is the target, `aud` is `otp:<context>` and `jti` the challenge's id.
    proof: String,
    /// Send it with later calls about this target, and no stranger can lock this browser out. It opens nothing.
    device_token: String,
}

impl CodeGuess {
    fn subject(&self, default_region: Option<&str>) -> Result<Subject, Error> {
        match (self.challenge_id, self.phone.is_some() || self.email.is_some()) {
            (Some(_), true) => Err(Error::bad("challengeId", Problem::IdAndTarget)),
            (None, false) => Err(Error::bad("challengeId", Problem::Missing)),
            (Some(id), false) => Ok(Subject::Id { id, context: self.context.clone() }),
            (None, true) => Ok(Subject::Target {
                target: Target::from_fields(self.phone.as_deref(), self.email.as_deref(), default_region)?,
                context: self.context.clone().ok_or(Error::bad("context", Problem::Missing))?,
            }),
        }
    }
}

/// Check a code
///
/// A code is accepted once. Each wrong one costs an attempt. In context `signup`, with a fresh access
/// token in `Authorization`, a right one also puts the target on that account.
#[utoipa::path(
    post, path = "/functions/v1/otp-verify", tag = "codes", operation_id = "verifyCode",
    params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")),
    request_body = CodeGuess,
    responses(
        (status = 200, description = "The code is right.", body = CodeVerified),
        (status = "default", description = "A refusal.", body = ErrorReply),
    ),
)]
async fn verify_code(
    State(app): State<Arc<App>>,
    client: Client,
    Keyed(body, idempotency): Keyed<CodeGuess>,
) -> Result<Json<CodeVerified>, Refusal> {
    let subject = body.subject(app.runtime.settings.default_region.as_deref())?;
    let guess = Guess {
        subject,
        private: false,
        code: body.code,
        bind: body.bind,
        caller: client.caller.clone(),
        owner: None,
        idempotency,
    };
    let verified = app
        .verifications
        .verify_as(guess, client.bearer.as_deref(), body.device_token.0.as_deref(), client.actor())
        .await?;
    Ok(Json(CodeVerified {
        verified: true,
        proof: verified.proof(&app.runtime),
        device_token: verified.device_token(&app.runtime),
        challenge_id: verified.purpose.id,
        target: verified.purpose.target.address().to_owned(),
        context: verified.purpose.context,
        verified_at: verified.at.rfc3339(),
    }))
}
