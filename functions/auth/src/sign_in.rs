//! Signing in with a password, or with the proof of a code.

use std::sync::Arc;

use accounts::sign_in::SignIn;
use api::{Body, Client, Email, ErrorReply, Refusal, request_body};
use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use rules::Error;
use rules::code::Code;
use rules::error::Problem;

use crate::App;
use crate::cookie::TokenPlace;
use crate::fields::OfferedPassword;
use api::{Hint, Keyed};

request_body! {
    pub struct Login {
        #[schema(value_type = String)]
        "email" => email: Email,
        #[schema(value_type = String)]
        "password" => password: OfferedPassword,
        /// From an earlier verification or sign-in of the same target. A bad one is ignored.
        #[schema(value_type = Option<String>)]
        "deviceToken" => device_token: Hint,
        /// Put the refresh token in a cookie, and not in the body.
        "cookie" => cookie: Option<bool>,
    }
}

request_body! {
    /// Give `proof`, or `ticket` and `code`.
    pub struct TokenRequest {
        /// From verifying a code in context `login`.
        "proof" => proof: Option<String>,
        "ticket" => ticket: Option<String>,
        #[schema(value_type = Option<String>)]
        "code" => code: Option<Code>,
        /// Put the refresh token in a cookie, and not in the body.
        "cookie" => cookie: Option<bool>,
    }
}

/// Sign in with a password
#[utoipa::path(post, path = "/auth/login", tag = "accounts", operation_id = "login", request_body = Login, responses(
    (status = 200, description = "Tokens, or a ticket for the second factor.", body = SignIn),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn login(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
    Body(body): Body<Login>,
) -> Result<Response, Refusal> {
    let place = TokenPlace::chosen(&app.runtime, &headers, body.cookie == Some(true))?;
    Ok(reply(
        app.first_factors
            .with_password(&body.email.0, &body.password.0, body.device_token.0.as_deref(), client.actor())
            .await?,
        place,
    ))
}

/// Sign in with a proof, or finish with the second factor
///
/// The first sign-in with a proof makes the account.
#[utoipa::path(post, path = "/auth/token", tag = "accounts", operation_id = "getToken", params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")), request_body = TokenRequest, responses(
    (status = 200, description = "Tokens, or a ticket for the second factor.", body = SignIn),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn token(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
    Keyed(body, idempotency): Keyed<TokenRequest>,
) -> Result<Response, Refusal> {
    let place = TokenPlace::chosen(&app.runtime, &headers, body.cookie == Some(true))?;
    let signed_in = match (body.ticket, body.code, body.proof) {
        (Some(ticket), Some(code), _) => SignIn::Done(
            app.second_factors.finish(&ticket, code, idempotency.as_ref(), &client.caller).await?.into(),
        ),
        (Some(_), None, _) => return Err(Error::bad("code", Problem::Missing).into()),
        (None, _, Some(proof)) => {
            app.first_factors.with_proof(&proof, idempotency.as_ref(), client.actor()).await?
        }
        (None, _, None) => return Err(Error::bad("proof", Problem::Missing).into()),
    };
    Ok(reply(signed_in, place))
}

fn reply(signed_in: SignIn, place: TokenPlace) -> Response {
    match signed_in {
        SignIn::Done(tokens) => place.reply(*tokens),
        halfway => Json(halfway).into_response(),
    }
}
