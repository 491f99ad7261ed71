//! `/oauth/token` and `/oauth/revoke`.

use std::sync::Arc;

use accounts::client::{CodeTerms, Scope};
use accounts::sign_in::Grant;
use api::Client;
use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use rules::Error;
use rules::digest::same_secret;
use rules::error::Forbidden;
use rules::history::Caller;
use serde::Serialize;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::claims::{self, Access};
use crate::fault::{Code, Fault};
use crate::parameters::Parameters;
use crate::{App, clients};

#[derive(Serialize, ToSchema)]
pub struct ClientTokens {
    access_token: String,
    /// Always `Bearer`.
    token_type: &'static str,
    expires_in: u32,
    scope: String,
    id_token: String,
    /// Present with the scope `offline_access`. It is replaced on each use.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    refresh_token: Option<String>,
}

/// Trade a code or a refresh token for a client's tokens
///
/// The form has `grant_type`, and then `code`, `redirect_uri` and `code_verifier`, or `refresh_token`. A confidential client gives its secret by `client_secret_basic` or `client_secret_post`, and a public one its `client_id`.
#[utoipa::path(post, path = "/oauth/token", tag = "openid", operation_id = "getClientTokens", request_body(content = BTreeMap<String, String>, content_type = "application/x-www-form-urlencoded"), responses(
    (status = 200, description = "The tokens.", body = ClientTokens),
    (status = 400, description = "A refusal.", body = Fault),
    (status = 401, description = "The client is unknown, or its secret is wrong.", body = Fault),
    (status = "default", description = "With no client in the settings, 404. If the store fails, 503."),
))]
pub async fn token(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
    form: Parameters,
) -> Result<impl IntoResponse, Fault> {
    let (runtime, grant_type) = (&app.runtime, form.require("grant_type")?);
    let client_id = clients::authenticate(runtime, &headers, &form)?;
    let Grant { account, session, scopes, nonce, refresh_token } = match grant_type {
        "authorization_code" => by_code(&app, &client_id, &form, &client.caller).await?,
        "refresh_token" => by_refresh_token(&app, &client_id, &form, &client.caller).await?,
        _ => {
            return Err(
                Code::UnsupportedGrantType.because("grant_type must be authorization_code or refresh_token")
            );
        }
    };
    let id_token = claims::id_token(runtime, &account, &session, &client_id, &scopes, nonce.as_deref());
    let tokens = ClientTokens {
        access_token: claims::access_token(runtime, &account, &session, &client_id, &scopes),
        token_type: "Bearer",
        expires_in: runtime.settings.accounts.access_token_seconds,
        scope: Scope::text(&scopes),
        id_token: id_token
            .ok_or_else(|| Code::TemporarilyUnavailable.because("there is no key for ID tokens"))?,
        refresh_token,
    };
    Ok(([(header::PRAGMA, "no-cache")], Json(tokens)))
}

async fn by_code(app: &App, client_id: &str, form: &Parameters, caller: &Caller) -> Result<Grant, Fault> {
    let (code, redirect_uri, verifier) =
        (form.require("code")?, form.get("redirect_uri")?, form.get("code_verifier")?);
    let is_its_own = |terms: &CodeTerms| {
        terms.client_id == client_id
            && Some(terms.redirect_uri.as_str()) == redirect_uri
            && answers(verifier, terms.challenge.as_deref())
    };
    let refusal =
        "the code is unknown, expired or used, or is for another client, redirect_uri or code_verifier";
    app.sign_ins.redeem_code(code, is_its_own, caller).await.map_err(Code::InvalidGrant.unless_ours(refusal))
}

/// A verifier for a code with no challenge shows that someone took the challenge out (RFC 9700, section 4.8).
fn answers(verifier: Option<&str>, challenge: Option<&str>) -> bool {
    let (Some(verifier), Some(challenge)) = (verifier, challenge) else { return verifier == challenge };
    (43..=128).contains(&verifier.len())
        && same_secret(&BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(verifier)), challenge)
}

async fn by_refresh_token(
    app: &App,
    client_id: &str,
    form: &Parameters,
    caller: &Caller,
) -> Result<Grant, Fault> {
    let (token, scopes) = (form.require("refresh_token")?, form.get("scope")?.map(Scope::known_in));
    app.sign_ins.refresh(token, client_id, scopes, caller).await.map_err(|error| match error {
        Error::Forbidden(Forbidden::NotAllowed) => {
            Code::InvalidScope.because("scope has more than the sign-in was given")
        }
        other => {
            Code::InvalidGrant.unless_ours("the refresh token is unknown, or its sign-in has ended")(other)
        }
    })
}

/// End a client's sign-in
///
/// The form has `token`, which is its refresh token or its access token (RFC 7009).
#[utoipa::path(post, path = "/oauth/revoke", tag = "openid", operation_id = "revokeClientToken", request_body(content = BTreeMap<String, String>, content_type = "application/x-www-form-urlencoded"), responses(
    (status = 200, description = "It has ended, or was not this client's."),
    (status = 400, description = "A refusal.", body = Fault),
    (status = 401, description = "The client is unknown, or its secret is wrong.", body = Fault),
    (status = "default", description = "With no client in the settings, 404. If the store fails, 503."),
))]
pub async fn revoke(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
    form: Parameters,
) -> Result<StatusCode, Fault> {
    let (client_id, token) = (clients::authenticate(&app.runtime, &headers, &form)?, form.require("token")?);
    let ended = match Access::read(&app.runtime, token) {
        Some(access) => app.sign_ins.end(access.sid, &client_id, &client.caller).await,
        None => app.sign_ins.end_by_refresh_token(token, &client_id, &client.caller).await,
    };
    match ended {
        Err(Error::Unavailable) => Err(Code::TemporarilyUnavailable.because("try again in a moment")),
        _ => Ok(StatusCode::OK),
    }
}
