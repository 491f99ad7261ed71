//! `/oauth/authorize`: a code for someone who is signed in, and the hosted page for anyone else.

use std::sync::Arc;

use api::Client;
use axum::extract::State;
use axum::http::{HeaderMap, Method};
use axum::response::{IntoResponse, Redirect, Response};
use rules::Error;

use crate::fault::{Code, Fault};
use crate::pages::Page;
use crate::parameters::Parameters;
use crate::request::{Prompt, Request, ReturnAddress};
use crate::{App, browser};

/// Sign in to a client
///
/// OpenID Connect's authorization endpoint, for a browser. It takes a POST too.
#[utoipa::path(get, path = "/oauth/authorize", tag = "openid", operation_id = "authorize", params(
    ("client_id" = String, Query),
    ("redirect_uri" = String, Query),
    ("response_type" = String, Query, description = "`code`."),
    ("scope" = String, Query, description = "`openid`, and any of `email`, `phone`, `profile` and `offline_access`."),
    ("code_challenge" = Option<String>, Query, nullable = false, description = "A public client must give it."),
    ("code_challenge_method" = Option<String>, Query, nullable = false, description = "`S256`."),
    ("state" = Option<String>, Query, nullable = false, max_length = 4096),
    ("nonce" = Option<String>, Query, nullable = false, max_length = 512),
    ("prompt" = Option<String>, Query, nullable = false, description = "`none` or `login`."),
    ("max_age" = Option<u32>, Query, nullable = false),
    ("login_hint" = Option<String>, Query, nullable = false),
    ("id_token_hint" = Option<String>, Query, nullable = false),
    ("ui_locales" = Option<String>, Query, nullable = false),
), responses(
    (status = 200, description = "The sign-in page.", body = String, content_type = "text/html"),
    (status = 303, description = "Back to `redirect_uri`, with `code` or `error`, and `state` and `iss`."),
    (status = "default", description = "A page that says that the client or its address is unknown. With no client in the settings, 404."),
))]
pub async fn authorize(
    State(app): State<Arc<App>>,
    method: Method,
    client: Client,
    headers: HeaderMap,
    parameters: Parameters,
) -> Response {
    let page = Page::new(&app.runtime, &headers, &client.locale, Some(&parameters));
    let to = match ReturnAddress::read(&app.runtime, &parameters) {
        Ok(to) => to,
        Err(why) => return page.refusal(why),
    };
    if let Some(again) = browser::again_with_cookie(&app.runtime, &method, &headers, "authorize", &parameters)
    {
        return again;
    }
    let back = |outcome: Result<String, Fault>| Redirect::to(&to.with(&app.runtime, &outcome));
    let (request, prompt) = match Request::read(&app.runtime, &to, &parameters) {
        Ok(read) => read,
        Err(fault) => return back(Err(fault)).into_response(),
    };
    if let Some(sign_in) = browser::signed_in(&app.runtime, &headers).filter(|_| prompt != Prompt::Always) {
        match app.sign_ins.issue_code(sign_in, &request.terms, &request.demands).await {
            Ok(code) => {
                return (browser::cookie(&app.runtime, Some(sign_in)), back(Ok(code))).into_response();
            }
            Err(Error::Unavailable) => {
                return back(Err(Code::TemporarilyUnavailable.because("try again in a moment")))
                    .into_response();
            }
            // That sign-in has ended, or is not what the client demands.
            Err(_) => {}
        }
    }
    match prompt {
        Prompt::Never => back(Err(Code::LoginRequired.because("the person must sign in"))).into_response(),
        _ => page.sign_in(&request, parameters.at_most("login_hint", 320).ok().flatten()),
    }
}
