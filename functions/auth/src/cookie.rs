//! The refresh token as a cookie, out of a page's scripts' reach.

use accounts::session::IDLE_LIFETIME;
use accounts::sign_in::Tokens;
use api::header_text;
use axum::Json;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use rules::Error;
use rules::error::Forbidden;
use runtime::Runtime;

/// With `__Host-`, browsers let no other subdomain set it.
const NAME: &str = "__Host-countersign";

/// Where the refresh token travels.
#[derive(Clone, Copy)]
pub enum TokenPlace {
    Body,
    Cookie,
}

impl TokenPlace {
    /// Another site must neither use the cookie nor plant one. `SameSite` admits sibling subdomains, so we
    /// also want an allowed `Origin`, and a content type that no plain form can send.
    pub fn chosen(runtime: &Runtime, headers: &HeaderMap, wants_cookie: bool) -> Result<Self, Error> {
        let header = |name| header_text(headers, name);
        let origin_is_allowed = match header("origin") {
            Some(origin) => {
                api::is_own_origin(runtime, headers, origin)
                    || runtime.settings.allowed_origins.iter().any(|allowed| allowed == origin)
            }
            None => header("sec-fetch-site").is_none_or(|site| site == "same-origin"),
        };
        match wants_cookie {
            false => Ok(Self::Body),
            true if origin_is_allowed
                && header("content-type").is_some_and(|kind| kind.starts_with("application/json")) =>
            {
                Ok(Self::Cookie)
            }
            true => Err(Error::Forbidden(Forbidden::CrossSite)),
        }
    }

    pub fn reply(self, mut tokens: Tokens) -> Response {
        match self {
            Self::Body => Json(tokens).into_response(),
            Self::Cookie => {
                (set(&tokens.refresh_token.take().unwrap_or_default(), IDLE_LIFETIME), Json(tokens))
                    .into_response()
            }
        }
    }
}

pub fn read(headers: &HeaderMap) -> Option<&str> {
    api::cookie(headers, NAME)
}

pub fn set(value: &str, seconds: u32) -> [(header::HeaderName, String); 1] {
    [(
        header::SET_COOKIE,
        format!("{NAME}={value}; Max-Age={seconds}; Path=/; Secure; HttpOnly; SameSite=Strict"),
    )]
}
