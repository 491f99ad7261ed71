//! The cookie by which one sign-in serves every client, and the one call that sets it.

use std::sync::Arc;

use accounts::Bearer;
use accounts::session::IDLE_LIFETIME;
use api::{Body, Client, ErrorReply, Refusal, header_text, request_body};
use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, HeaderName, Method, header};
use axum::response::{IntoResponse, Redirect, Response};
use rules::Error;
use rules::error::Forbidden;
use runtime::Runtime;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::App;
use crate::fault::Code;
use crate::parameters::Parameters;
use crate::request::Request;

/// With `__Host-`, browsers let no other subdomain set it.
const NAME: &str = "__Host-countersign-clients";
const AUDIENCE: &str = "oidc:browser";

request_body! {
    pub struct PageSignIn {
        /// The signed request that the sign-in page was given. The account page has none.
        "request" => request: Option<String>,
    }
}

#[derive(Serialize, ToSchema)]
pub struct Onward {
    /// Where the browser goes next, if there was a request.
    #[schema(required)]
    location: Option<String>,
}

/// Let the hosted page's sign-in serve every client
///
/// Only the hosted pages call it. It sets their cookie.
#[utoipa::path(post, path = "/oauth/session", tag = "openid", operation_id = "keepPageSignIn", security(("bearer" = [])), request_body = PageSignIn, responses(
    (status = 200, description = "The cookie is set.", body = Onward),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn sign_in(
    State(app): State<Arc<App>>,
    client: Client,
    headers: HeaderMap,
    Body(body): Body<PageSignIn>,
) -> Result<Response, Refusal> {
    let runtime = &app.runtime;
    // Or another site could put its own account's sign-in in a visitor's browser. A form cannot send a bearer either.
    if header_text(&headers, "origin").is_some_and(|origin| !api::is_own_origin(runtime, &headers, origin)) {
        return Err(Error::Forbidden(Forbidden::CrossSite).into());
    }
    let request =
        body.request.map(|token| Request::read_signed(runtime, &token).ok_or(Error::Expired)).transpose()?;
    let sign_in =
        app.sign_ins.keep_in_browser(client.bearer.as_deref(), signed_in(runtime, &headers)).await?;
    let location = match request {
        None => None,
        Some(Request { return_address, terms, demands }) => {
            let outcome = match app.sign_ins.issue_code(sign_in, &terms, &demands).await {
                Err(Error::Forbidden(Forbidden::AnotherAccount)) => {
                    Err(Code::LoginRequired.because("someone else has signed in than id_token_hint names"))
                }
                issued => Ok(issued?),
            };
            Some(return_address.with(runtime, &outcome))
        }
    };
    Ok((cookie(runtime, Some(sign_in)), Json(Onward { location })).into_response())
}

/// The sign-in that the cookie names. It may have ended since.
pub fn signed_in(runtime: &Runtime, headers: &HeaderMap) -> Option<Bearer> {
    runtime.read_token(api::cookie(headers, NAME)?, AUDIENCE).ok()
}

/// `Lax`, because it must come along when a client's site sends the browser here.
pub fn cookie(runtime: &Runtime, sign_in: Option<Bearer>) -> [(HeaderName, String); 1] {
    let (value, seconds) = sign_in
        .map(|it| (runtime.sign_token(AUDIENCE, IDLE_LIFETIME, json!(it)), IDLE_LIFETIME))
        .unwrap_or_default();
    [(
        header::SET_COOKIE,
        format!("{NAME}={value}; Max-Age={seconds}; Path=/; Secure; HttpOnly; SameSite=Lax"),
    )]
}

/// A browser sends no `Lax` cookie with another site's POST, so that is asked to come again as a GET.
pub fn again_with_cookie(
    runtime: &Runtime,
    method: &Method,
    headers: &HeaderMap,
    endpoint: &str,
    parameters: &Parameters,
) -> Option<Response> {
    let lacks_cookie = method == Method::POST && header_text(headers, "sec-fetch-site") == Some("cross-site");
    lacks_cookie.then(|| {
        Redirect::to(&format!("{}/oauth/{endpoint}?{}", runtime.issuer(), parameters.as_query()))
            .into_response()
    })
}
