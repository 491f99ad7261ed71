//! Signing in with a password, or with the proof of a code.

use std::sync::Arc;

use accounts::factors::IdentityProvider;
use accounts::sign_in::{Answer, AppCode, Intent, OfferedToken, Progress, SecondFactor, SignInCall, Tokens};
use api::{Client, Email, ErrorReply, Hint, Keyed, Refusal, request_body};
use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use rules::Error;
use rules::code::Code;
use rules::error::Problem;
use runtime::Runtime;
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;
use crate::cookie::TokenPlace;
use crate::fields::{BrowsersCredential, OfferedPassword, Provider};

request_body! {
    pub struct Login {
        #[schema(value_type = String)]
        "email" => email: Email,
        #[schema(value_type = String)]
        "password" => password: OfferedPassword,
        /// From an earlier verification or sign-in of the same target. A bad one is ignored.
        #[schema(value_type = Option<String>)]
        "deviceToken" => device_token: Hint,
        /// From an earlier sign-in with `rememberDevice`. It stands in for the second factor, and a bad one gets 401.
        "trustedDevice" => trusted_device: Option<String>,
        /// Confirm who is signed in, with their access token as bearer. The new sign-in takes that one's place.
        "reauthenticate" => reauthenticate: Option<bool>,
        /// Put the refresh token in a cookie, and not in the body.
        "cookie" => cookie: Option<bool>,
    }
}

request_body! {
    /// Give `proof`; or `provider`, `idToken` and `nonce`; or `ticket` with `code`, `totp`, `recoveryCode` or `credential`.
    pub struct TokenRequest {
        /// From verifying a code in context `login`.
        "proof" => proof: Option<String>,
        "ticket" => ticket: Option<String>,
        #[schema(value_type = Option<String>)]
        "code" => code: Option<Code>,
        /// From an authenticator app.
        #[schema(value_type = Option<String>)]
        "totp" => totp: Option<Code>,
        #[schema(value_type = Option<String>)]
        "recoveryCode" => recovery_code: Option<Code>,
        /// With a second factor: also give a `trustedDevice`.
        "rememberDevice" => remember_device: Option<bool>,
        /// A passkey's answer, as `PublicKeyCredential.toJSON()` gives it.
        #[schema(value_type = Option<Object>)]
        "credential" => credential: Option<BrowsersCredential>,
        #[schema(value_type = Option<IdentityProvider>)]
        "provider" => provider: Option<Provider>,
        "idToken" => id_token: Option<String>,
        "nonce" => nonce: Option<String>,
        /// From an earlier sign-in with `rememberDevice`. It stands in for the second factor, and a bad one gets 401.
        "trustedDevice" => trusted_device: Option<String>,
        /// Confirm who is signed in, with their access token as bearer. The new sign-in takes that one's place.
        "reauthenticate" => reauthenticate: Option<bool>,
        /// Put the refresh token in a cookie, and not in the body.
        "cookie" => cookie: Option<bool>,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum SignIn {
    Done(Box<Tokens>),
    #[serde(rename_all = "camelCase")]
    Halfway {
        second_factor: SecondFactor,
    },
}

/// Sign in with a password
#[utoipa::path(post, path = "/auth/login", tag = "accounts", operation_id = "login", security((), ("bearer" = [])), params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")), request_body = Login, responses(
    (status = 200, description = "Tokens, or a ticket for the second factor.", body = SignIn),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn login(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
    Keyed(body, idempotency): Keyed<Login>,
) -> Result<Response, Refusal> {
    let place = TokenPlace::chosen(&app.runtime, &headers, body.cookie == Some(true))?;
    let intent = intent(&client, body.reauthenticate, body.trusted_device.as_deref());
    let call = SignInCall { actor: client.actor(), idempotency: idempotency.as_ref(), intent };
    let (email, password, device_token) = (&body.email.0, &body.password.0, body.device_token.0.as_deref());
    Ok(reply(
        &app.runtime,
        app.first_factors.with_password(email, password, device_token, call).await?,
        place,
    ))
}

/// Sign in with a proof, a passkey or an ID token, or finish with the second factor
///
/// The first sign-in with a proof makes the account.
#[utoipa::path(post, path = "/auth/token", tag = "accounts", operation_id = "getToken", security((), ("bearer" = [])), params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")), request_body = TokenRequest, responses(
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
    let intent = intent(&client, body.reauthenticate, body.trusted_device.as_deref());
    let call = SignInCall { actor: client.actor(), idempotency: idempotency.as_ref(), intent };
    let missing = |field| Error::bad(field, Problem::Missing);
    let by_app = body.totp.map(AppCode::Current).or(body.recovery_code.map(AppCode::Recovery));
    let answer = by_app.map(Answer::ByApp).or(body.code.map(Answer::ByPhone));
    let progress = match (body.ticket, body.credential, body.proof, body.provider) {
        (Some(ticket), Some(credential), ..) => {
            Progress::Done(app.passkeys.sign_in(&ticket, &credential.0, call).await?.into())
        }
        (Some(ticket), None, ..) => {
            let (answer, remember) = (answer.ok_or(missing("code"))?, body.remember_device == Some(true));
            Progress::Done(app.second_factors.finish(&ticket, answer, remember, call).await?.into())
        }
        (None, _, Some(proof), _) => app.first_factors.with_proof(&proof, call).await?,
        (None, _, None, Some(Provider(provider))) => {
            let (token, nonce) =
                (body.id_token.ok_or(missing("idToken"))?, body.nonce.ok_or(missing("nonce"))?);
            app.identities.sign_in(&OfferedToken { provider, token, nonce }, call).await?
        }
        (None, credential, None, None) => {
            return Err(missing(if credential.is_some() { "ticket" } else { "proof" }).into());
        }
    };
    Ok(reply(&app.runtime, progress, place))
}

fn intent<'a>(
    client: &'a Client,
    reauthenticate: Option<bool>,
    trusted_device: Option<&'a str>,
) -> Intent<'a> {
    match reauthenticate {
        Some(true) => Intent::Reauthenticate { access_token: client.bearer.as_deref() },
        _ => Intent::SignIn { trusted_device },
    }
}

fn reply(runtime: &Runtime, progress: Progress, place: TokenPlace) -> Response {
    let reply = match progress {
        Progress::Done(signed_in) => SignIn::Done(Tokens::of(runtime, *signed_in).into()),
        Progress::Halfway(second_factor) => SignIn::Halfway { second_factor },
    };
    match reply {
        SignIn::Done(tokens) => place.reply(*tokens),
        halfway => Json(halfway).into_response(),
    }
}
