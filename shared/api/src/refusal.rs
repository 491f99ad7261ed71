//! An [`Error`] as a reply.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use rules::Error;
use rules::error::ErrorCode;
use runtime::Runtime;
use serde::Serialize;
use utoipa::ToSchema;

/// What a handler fails with. The message is filled in on the way out, where the templates are at hand.
#[derive(Clone)]
pub struct Refusal {
    error: Error,
    locale: Option<String>,
    earlier_code: Option<EarlierCode>,
}

/// The code whose cooldown refused a request. It can still be checked, by its target.
#[derive(Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct EarlierCode {
    /// Masked.
    pub target: String,
    pub code_length: usize,
    /// Seconds.
    pub expires_in: u32,
}

/// For the log line of a refusal that is in another service's shape.
#[derive(Clone)]
pub struct Outcome(pub &'static str);

#[derive(Serialize, ToSchema)]
pub struct ErrorReply {
    error: ErrorDetail,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ErrorDetail {
    code: ErrorCode,
    /// Fit to show a person, in their language.
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    field: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    attempts_remaining: Option<u32>,
    /// Seconds until the same request can succeed. Also sent as `Retry-After`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    retry_after: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    earlier_code: Option<EarlierCode>,
}

impl Refusal {
    /// `locale` takes the place of `Accept-Language`.
    pub fn in_locale(error: Error, locale: Option<String>) -> Self {
        Self { error, locale, earlier_code: None }
    }

    pub fn with_earlier_code(self, earlier_code: Option<EarlierCode>) -> Self {
        Self { earlier_code, ..self }
    }
}

impl<E: Into<Error>> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self::in_locale(error.into(), None)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status =
            StatusCode::from_u16(self.error.status_and_code().0).unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
        (status, axum::Extension(self)).into_response()
    }
}

/// Gives a refusal its body. Any other response passes unchanged.
pub fn word(mut response: Response, runtime: &Runtime, accept_language: &str) -> Response {
    let Some(Refusal { error, locale, earlier_code }) = response.extensions().get().cloned() else {
        return response;
    };
    let detail = ErrorDetail {
        code: error.status_and_code().1,
        message: runtime.explain(&error, locale.as_deref().unwrap_or(accept_language)),
        field: error.field(),
        attempts_remaining: error.attempts_remaining(),
        retry_after: error.retry_after(),
        earlier_code,
    };
    let headers = response.headers_mut();
    headers.remove(header::CONTENT_LENGTH);
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    if let Some(seconds) = error.retry_after() {
        headers.insert(header::RETRY_AFTER, seconds.into());
    }
    response.map(|_| axum::Json(ErrorReply { error: detail }).into_response().into_body())
}

pub fn outcome(response: &Response) -> &'static str {
    match response.extensions().get::<Refusal>() {
        Some(refusal) => refusal.error.reason(),
        None if let Some(outcome) = response.extensions().get::<Outcome>() => outcome.0,
        None if response.status().is_success() || response.status().is_redirection() => "ok",
        None => "refused",
    }
}
