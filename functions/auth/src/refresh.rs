//! Keeping a session going, and ending it.

use std::sync::Arc;

use accounts::sign_in::Tokens;
use api::{Body, Client, ErrorReply, Keyed, Refusal, request_body};
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use rules::Error;
use rules::error::Problem;
use runtime::Runtime;

use crate::App;
use crate::cookie::{self, TokenPlace};

request_body! {
    pub struct HeldToken {
        /// Leave it out to use the cookie.
        "refreshToken" => refresh_token: Option<String>,
        /// For a logout: end every sign-in of the account.
        "everywhere" => everywhere: Option<bool>,
    }
}

impl HeldToken {
    fn find<'a>(&'a self, runtime: &Runtime, headers: &'a HeaderMap) -> Result<(&'a str, TokenPlace), Error> {
        let in_cookie = cookie::read(headers).filter(|_| self.refresh_token.is_none());
        let place = TokenPlace::chosen(runtime, headers, in_cookie.is_some())?;
        Ok((self.refresh_token.as_deref().or(in_cookie).unwrap_or_default(), place))
    }
}

/// Trade a refresh token for new tokens
///
/// The old one works for 10 more seconds. While the new one is unused it works for 60, or with the same
/// `Idempotency-Key` for good. Any other use of it ends the sign-in.
#[utoipa::path(post, path = "/auth/refresh", tag = "accounts", operation_id = "refresh", params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255, description = "A repeat with the same key and body succeeds again, and nothing happens twice.")), request_body = HeldToken, responses(
    (status = 200, description = "New tokens.", body = Tokens),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn refresh(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
    Keyed(body, idempotency): Keyed<HeldToken>,
) -> Result<Response, Refusal> {
    let (token, place) = body.find(&app.runtime, &headers)?;
    Ok(place.reply(app.sessions.refresh(token, idempotency.as_ref(), &client.caller).await?))
}

/// Sign out
#[utoipa::path(post, path = "/auth/logout", tag = "accounts", operation_id = "logout", request_body = HeldToken, responses(
    (status = 204, description = "The sign-in has ended."),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn logout(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
    Body(body): Body<HeldToken>,
) -> Result<Response, Refusal> {
    let (token, place) = body.find(&app.runtime, &headers)?;
    if token.is_empty() && body.everywhere != Some(true) {
        return Err(Error::bad("refreshToken", Problem::Missing).into());
    }
    match body.everywhere {
        Some(true) => app.sessions.sign_out_everywhere(token, &client.caller).await?,
        _ => app.sessions.sign_out(token, &client.caller).await?,
    }
    let cleared = matches!(place, TokenPlace::Cookie).then(|| cookie::set("", 0));
    Ok((StatusCode::NO_CONTENT, cleared, ()).into_response())
}
