//! `/oauth/logout`: signing out at an app's wish (OpenID Connect RP-Initiated Logout).

use std::sync::Arc;

use api::Client;
use axum::extract::State;
use axum::http::{HeaderMap, Method};
use axum::response::{IntoResponse, Redirect, Response};
use rules::Error;
use runtime::Runtime;

use crate::claims::Hint;
use crate::clients::is_registered;
use crate::pages::Page;
use crate::parameters::{Parameters, appended};
use crate::{App, browser};

struct Logout {
    hint: Option<Hint>,
    /// Only ever an address that the client has registered.
    back_to: Option<String>,
}

/// Sign out of this browser, and of every client that it signed in to
///
/// It takes a POST too. Without an `id_token_hint` for the person who is signed in, it asks them first.
#[utoipa::path(get, path = "/oauth/logout", tag = "openid", operation_id = "endBrowserSignIn", params(
    ("id_token_hint" = Option<String>, Query, nullable = false),
    ("client_id" = Option<String>, Query, nullable = false),
    ("post_logout_redirect_uri" = Option<String>, Query, nullable = false),
    ("state" = Option<String>, Query, nullable = false),
    ("ui_locales" = Option<String>, Query, nullable = false),
), responses(
    (status = 200, description = "A page that asks, or that says it is done.", body = String, content_type = "text/html"),
    (status = 303, description = "Back to `post_logout_redirect_uri`, with `state`."),
    (status = "default", description = "A page that says what is wrong. With no client in the settings, 404."),
))]
pub async fn logout(
    State(app): State<Arc<App>>,
    method: Method,
    client: Client,
    headers: HeaderMap,
    parameters: Parameters,
) -> Response {
    let (runtime, page) =
        (&app.runtime, Page::new(&app.runtime, &headers, &client.locale, Some(&parameters)));
    let Logout { hint, back_to } = match Logout::read(runtime, &parameters) {
        Ok(logout) => logout,
        Err(why) => return page.refusal(why),
    };
    if let Some(again) = browser::again_with_cookie(runtime, &method, &headers, "logout", &parameters) {
        return again;
    }
    let sign_in = browser::signed_in(runtime, &headers);
    // Any site can link here. Only the person's own ID token, or their own click, signs them out.
    if let Some(sign_in) = sign_in.filter(|it| hint.as_ref().is_none_or(|hint| hint.sub != it.sub)) {
        let (parts, offered) =
            (["sign out", &sign_in.sid.to_string()], parameters.get("confirmation").ok().flatten());
        if !(method == Method::POST && runtime.keyring.hash_matches(&parts, offered.unwrap_or_default())) {
            return page.ask_to_sign_out(&parameters, &runtime.keyring.hash(&parts), back_to.as_deref());
        }
    }
    let ended = async {
        if let Some(hint) = &hint {
            app.sign_ins.end(hint.sid, &hint.aud, &client.caller).await?;
        }
        if let Some(sign_in) = sign_in {
            app.sign_ins.end_in_browser(sign_in, &client.caller).await?;
        }
        Ok::<_, Error>(())
    };
    match (ended.await, back_to) {
        (Err(_), _) => page.outage(),
        (Ok(()), Some(address)) => (browser::cookie(runtime, None), Redirect::to(&address)).into_response(),
        (Ok(()), None) => (browser::cookie(runtime, None), page.signed_out()).into_response(),
    }
}

impl Logout {
    /// `Err` names the words that tell the person what is wrong.
    fn read(runtime: &Runtime, parameters: &Parameters) -> Result<Self, &'static str> {
        let get = |name| parameters.get(name).map_err(|_| "bad_link");
        let hint =
            get("id_token_hint")?.map(|token| Hint::read(runtime, token).ok_or("bad_link")).transpose()?;
        let client_id = match (get("client_id")?, hint.as_ref().map(|hint| hint.aud.as_str())) {
            (Some(named), Some(hinted)) if named != hinted => return Err("bad_link"),
            (named, hinted) => named.or(hinted),
        };
        let client =
            client_id.map(|id| runtime.settings.clients.get(id).ok_or("unknown_client")).transpose()?;
        let state = get("state")?.map(|state| ("state", state));
        let back_to = get("post_logout_redirect_uri")?.map(|address| {
            let is_its_own =
                client.is_some_and(|it| is_registered(it, &it.post_logout_redirect_uris, address));
            is_its_own.then(|| appended(address, state)).ok_or("unknown_redirect")
        });
        Ok(Self { back_to: back_to.transpose()?, hint })
    }
}
