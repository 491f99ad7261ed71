//! Registration with a password.

use std::sync::Arc;

use accounts::sign_in::MailOutcome;
use api::{Body, Client, Email, ErrorReply, Keyed, Refusal, request_body};
use axum::Json;
use axum::extract::State;
use rules::Error;
use rules::code::Code;
use rules::error::Problem;
use rules::history::Actor;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::App;
use crate::fields::NewPassword;

request_body! {
    pub struct NewRegistration {
        #[schema(value_type = String)]
        "email" => email: Email,
        #[schema(value_type = String, min_length = 8, max_length = 128)]
        "password" => password: NewPassword,
        "locale" => locale: Option<String>,
        "turnstileToken" => turnstile_token: Option<String>,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Registered {
    /// Send it with the code: it says whose password the code activates.
    registration_id: Uuid,
    email_verification_required: bool,
    otp_ttl_seconds: u32,
    otp_delivery_channel: MailOutcome,
    resend_in: u32,
    code_length: usize,
    /// How many guesses a code takes. Count them yourself, since every refusal is the same.
    max_attempts: u32,
}

request_body! {
    pub struct Confirmation {
        #[schema(value_type = String)]
        "email" => email: Email,
        #[schema(value_type = String)]
        "otp" => otp: Code,
        "registrationId" => registration_id: Option<Uuid>,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Confirmed {
    verified: bool,
    /// True if it was not clear whose password to keep, so that none was.
    password_reset_required: bool,
}

request_body! {
    /// Give `email` for a registration's code, or `ticket` for a second factor's.
    pub struct Resend {
        #[schema(value_type = Option<String>)]
        "email" => email: Option<Email>,
        /// With `email`: the reply then says what became of the mail.
        "registrationId" => registration_id: Option<Uuid>,
        "ticket" => ticket: Option<String>,
        "locale" => locale: Option<String>,
        "turnstileToken" => turnstile_token: Option<String>,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Resent {
    otp_ttl_seconds: u32,
    resend_in: u32,
    code_length: usize,
    /// Present for a `registrationId` that is still pending.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    otp_delivery_channel: Option<MailOutcome>,
    /// Present for a `registrationId` that is no longer pending. Register again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    registration_ended: bool,
}

/// Register with a password
///
/// The reply is the same for an address that already has an account. Its owner gets a mail that says so.
#[utoipa::path(post, path = "/auth/register", tag = "accounts", operation_id = "register", request_body = NewRegistration, responses(
    (status = 200, description = "The registration is stored.", body = Registered),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn register(
    State(app): State<Arc<App>>,
    client: Client,
    Body(body): Body<NewRegistration>,
) -> Result<Json<Registered>, Refusal> {
    let (Email(email), locale) = (&body.email, client.locale_or(body.locale.as_deref()));
    let (human, actor) =
        (client.human(body.turnstile_token), Actor { caller: &client.caller, locale: &locale });
    let (registration_id, otp_delivery_channel) =
        app.sign_ups.register(email, &body.password.0, human, actor).await?;
    let policy = app.runtime.context("register", true)?;
    Ok(Json(Registered {
        registration_id,
        email_verification_required: true,
        otp_ttl_seconds: policy.ttl_seconds,
        otp_delivery_channel,
        resend_in: policy.cooldown_seconds,
        max_attempts: policy.max_attempts,
        code_length: app
            .runtime
            .settings
            .test_code(email)
            .map_or(policy.code_length, |code| code.reveal().len()),
    }))
}

/// Confirm a registration's address
///
/// It gives no tokens. Every refusal of a code is the same `OTP_INVALID_CODE`.
#[utoipa::path(post, path = "/auth/verify-otp", tag = "accounts", operation_id = "confirmRegistration", params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")), request_body = Confirmation, responses(
    (status = 200, description = "The account exists.", body = Confirmed),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn verify_otp(
    State(app): State<Arc<App>>,
    client: Client,
    Keyed(body, idempotency): Keyed<Confirmation>,
) -> Result<Json<Confirmed>, Refusal> {
    let has_password = app
        .sign_ups
        .confirm(&body.email.0, body.otp, body.registration_id, idempotency, &client.caller)
        .await?;
    Ok(Json(Confirmed { verified: true, password_reset_required: !has_password }))
}

/// Send a registration's or a second factor's code again
#[utoipa::path(post, path = "/auth/resend-otp", tag = "accounts", operation_id = "resendCode", request_body = Resend, responses(
    (status = 200, description = "The same for every address.", body = Resent),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn resend_otp(
    State(app): State<Arc<App>>,
    client: Client,
    Body(body): Body<Resend>,
) -> Result<Json<Resent>, Refusal> {
    let locale = client.locale_or(body.locale.as_deref());
    let (human, actor) =
        (client.human(body.turnstile_token), Actor { caller: &client.caller, locale: &locale });
    let (context, outcome) = match (&body.ticket, &body.email) {
        (Some(ticket), _) => {
            app.second_factors.resend(ticket, actor).await.map(|()| ("second_factor", None))?
        }
        (None, Some(Email(email))) => {
            ("register", app.sign_ups.resend(email, body.registration_id, human, actor).await?)
        }
        (None, None) => return Err(Error::bad("email", Problem::Missing).into()),
    };
    let policy = app.runtime.context(context, true)?;
    Ok(Json(Resent {
        otp_delivery_channel: outcome,
        registration_ended: body.ticket.is_none() && body.registration_id.is_some() && outcome.is_none(),
        code_length: policy.code_length,
        otp_ttl_seconds: policy.ttl_seconds,
        resend_in: policy.cooldown_seconds,
    }))
}
