//! A refusal in OAuth's shape (RFC 6749, sections 4.1.2.1 and 5.2).

use api::Outcome;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use rules::Error;
use serde::Serialize;
use strum::IntoStaticStr;
use utoipa::ToSchema;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[schema(as = OAuthErrorCode)]
pub enum Code {
    InvalidRequest,
    InvalidClient,
    InvalidGrant,
    InvalidScope,
    InvalidToken,
    LoginRequired,
    RequestNotSupported,
    RequestUriNotSupported,
    TemporarilyUnavailable,
    UnsupportedGrantType,
    UnsupportedResponseType,
}

#[derive(Serialize, ToSchema)]
#[schema(as = OAuthError)]
pub struct Fault {
    pub error: Code,
    /// For the app's developer. It never quotes the request.
    pub error_description: String,
}

impl Code {
    pub fn because(self, description: impl Into<String>) -> Fault {
        Fault { error: self, error_description: description.into() }
    }

    /// A fault of ours stays one, so that the client tries again and keeps its tokens.
    pub fn unless_ours(self, description: &'static str) -> impl Fn(Error) -> Fault {
        move |error| match error {
            Error::Unavailable => Self::TemporarilyUnavailable.because("try again in a moment"),
            _ => self.because(description),
        }
    }
}

impl IntoResponse for Fault {
    fn into_response(self) -> Response {
        let (status, challenge) = match self.error {
            Code::InvalidClient => (StatusCode::UNAUTHORIZED, Some(r#"Basic realm="countersign""#)),
            Code::InvalidToken => (StatusCode::UNAUTHORIZED, Some(r#"Bearer error="invalid_token""#)),
            Code::TemporarilyUnavailable => (StatusCode::SERVICE_UNAVAILABLE, None),
            _ => (StatusCode::BAD_REQUEST, None),
        };
        let challenge = challenge.map(|text| [(header::WWW_AUTHENTICATE, text)]);
        (status, challenge, Extension(Outcome(self.error.into())), Json(self)).into_response()
    }
}
