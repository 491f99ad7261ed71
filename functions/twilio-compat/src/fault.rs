//! Our errors as Twilio's.

use api::Outcome;
use axum::http::{StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::{Extension, Json};
use rules::Error;
use rules::error::{Block, Limit};
use serde_json::json;

pub struct Fault {
    status: u16,
    code: u32,
    message: String,
    reason: &'static str,
    retry_after: Option<u32>,
}

impl Fault {
    pub fn invalid(parameter: &str, why: &str) -> Self {
        Self {
            status: 400,
            code: 60200,
            message: format!("Invalid parameter `{parameter}`: {why}"),
            reason: "bad_parameter",
            retry_after: None,
        }
    }

    pub fn of_new_service() -> Self {
        let message = "Services cannot be created here: add [contexts.VA…] to the settings file, with 32 hex digits of your choice";
        Self {
            status: 403,
            code: 20403,
            message: message.to_owned(),
            reason: "not_allowed",
            retry_after: None,
        }
    }

    /// Where a send is refused, the limits on guessing are limits on sending.
    pub fn of_send(error: Error) -> Self {
        match Self::from(error) {
            fault if fault.code == 60202 => {
                Self { code: 60203, message: "Max send attempts reached".to_owned(), ..fault }
            }
            fault => fault,
        }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let (reason, cause) = (error.reason(), error.reason().replace('_', " "));
        let (status, code, message) = match error {
            Error::InvalidTarget { .. } => return Self::invalid("To", &cause),
            Error::BadRequest { field: "channel", .. } => {
                return Self::invalid("Channel", "it does not suit `To`, or has no provider");
            }
            Error::BadRequest { field, .. } => return Self::invalid(field, &cause),
            Error::TooLarge { .. } => (413, 60200, "The body is too large"),
            Error::WrongMethod => (405, 20004, "Method not allowed"),
            Error::InvalidToken => (401, 20003, "Authenticate"),
            Error::NotFound | Error::NoSuchRoute | Error::Expired | Error::AlreadyUsed => {
                (404, 20404, "The requested resource was not found")
            }
            Error::MaxAttempts | Error::Locked { .. } => (429, 60202, "Max check attempts reached"),
            Error::RateLimit { limit: Limit::Budget | Limit::CountryBudget, .. } => {
                (429, 20429, "Too many requests")
            }
            Error::RateLimit { .. } => (429, 60203, "Max send attempts reached"),
            Error::Blocked(Block::Country | Block::NoCountriesChosen) => {
                (403, 60605, "Verification delivery attempt blocked for this country")
            }
            Error::Blocked(Block::NumberType) => {
                (403, 60205, "SMS is not supported by this kind of phone number")
            }
            Error::Blocked(_) => (403, 60410, "Verification delivery attempt blocked"),
            _ => (503, 20503, "Service unavailable"),
        };
        Self {
            status,
            code,
            message: format!("{message} ({cause})"),
            reason,
            retry_after: error.retry_after(),
        }
    }
}

impl IntoResponse for Fault {
    fn into_response(self) -> Response {
        let Self { status, code, message, reason, retry_after } = self;
        let body = json!({"code": code, "message": message, "more_info": format!("https://www.twilio.com/docs/errors/{code}"), "status": status});
        let headers = AppendHeaders(retry_after.map(|seconds| (header::RETRY_AFTER, seconds)));
        (StatusCode::from_u16(status).unwrap_or_default(), headers, Extension(Outcome(reason)), Json(body))
            .into_response()
    }
}
