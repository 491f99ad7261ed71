//! Calls to outside services. No error from here holds a URL, a header or a body, since any may hold a secret.

use std::sync::OnceLock;
use std::time::Duration;

use reqwest::{Client, RequestBuilder, StatusCode, header, redirect};
use rules::history::{Failure, FailureKind, Retry};
use rules::time::Timestamp;
use runtime::clock::{Clock, SystemClock};
use serde_json::Value;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REPLY_BYTES: usize = 64 * 1024;
pub(crate) const NO_CONNECTION: &str = "could not connect";

pub struct Answer {
    pub status: StatusCode,
    /// `Null` if it is not JSON.
    pub body: Value,
    /// From `Cache-Control`, in seconds.
    pub max_age: Option<u32>,
    retry_after: Option<String>,
}

fn client() -> Result<&'static Client, Failure> {
    static CLIENT: OnceLock<Option<Client>> = OnceLock::new();
    // A redirect could carry a code to a host that nobody chose.
    let build = || {
        Client::builder()
            .tls_backend_preconfigured(runtime::tls::config())
            .redirect(redirect::Policy::none())
            .no_proxy()
            // A kept connection can die while Lambda has the process frozen, and a send is not safe to repeat.
            .pool_idle_timeout(runtime::IDLE_BEFORE_A_SEND)
            .retry(reqwest::retry::never())
            .timeout(TIMEOUT)
            .user_agent("countersign")
            .build()
            .ok()
    };
    CLIENT.get_or_init(build).as_ref().ok_or_else(|| Failure::new(FailureKind::Declined, "no HTTP client"))
}

pub fn post(url: &str) -> Result<RequestBuilder, Failure> {
    Ok(client()?.post(url))
}

pub fn get(url: &str) -> Result<RequestBuilder, Failure> {
    Ok(client()?.get(url))
}

pub async fn exchange(request: RequestBuilder) -> Result<Answer, Failure> {
    let mut response =
        request.send().await.map_err(|error| match error.is_connect() || error.is_builder() {
            true => Failure::of_outage(NO_CONNECTION),
            false => Failure::new(FailureKind::Unanswered, "no reply"),
        })?;
    // The status has settled whether it was taken, so a body that breaks off only loses detail.
    let mut bytes = Vec::new();
    while bytes.len() < MAX_REPLY_BYTES
        && let Ok(Some(chunk)) = response.chunk().await
    {
        bytes.extend(chunk);
    }
    let caching = response.headers().get(header::CACHE_CONTROL).and_then(|value| value.to_str().ok());
    Ok(Answer {
        max_age: caching.and_then(|text| {
            text.split(',').find_map(|part| part.trim().strip_prefix("max-age=")?.parse().ok())
        }),
        status: response.status(),
        body: serde_json::from_slice(&bytes).unwrap_or_default(),
        retry_after: response
            .headers()
            .get(header::RETRY_AFTER)
            .and_then(|value| Some(value.to_str().ok()?.trim().to_owned())),
    })
}

impl Answer {
    /// The time that `Retry-After` names, in seconds or as a date.
    pub fn retry_at(&self, now: Timestamp) -> Option<Timestamp> {
        let text = self.retry_after.as_deref()?;
        match text.parse() {
            Ok(seconds) => Some(now.plus(seconds)),
            Err(_) => httpdate::parse_http_date(text).ok().map(Timestamp::from),
        }
    }

    /// The body of a 2xx. Otherwise a failure, which `kind` sorts by the error code found at `code_pointer`.
    pub fn accepted(self, code_pointer: &str, kind: impl Fn(u64) -> FailureKind) -> Result<Value, Failure> {
        let (status, now) = (self.status.as_u16(), SystemClock.now());
        let retry = Retry::of_status(status, self.retry_at(now).map_or(0, |at| now.seconds_until(at)));
        match self.body.pointer(code_pointer).and_then(Value::as_u64) {
            _ if self.status.is_success() => Ok(self.body),
            // A gateway that gave up cannot say what happened behind it.
            _ if self.status == StatusCode::GATEWAY_TIMEOUT => {
                Err(Failure::new(FailureKind::Unanswered, "HTTP 504"))
            }
            Some(code) => {
                Err(Failure { retry, ..Failure::new(kind(code), format!("HTTP {status}, code {code}")) })
            }
            None => Err(Failure::passing(retry, format!("HTTP {status}"))),
        }
    }
}

/// A provider's id for a message, or nothing if it gave none fit to be part of a key.
pub fn message_id(value: &Value) -> String {
    value.as_str().filter(|id| id.len() <= 256).unwrap_or_default().to_owned()
}
