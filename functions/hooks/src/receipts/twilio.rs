//! Twilio's status callbacks, and its report of a key in a call. Each is signed with HMAC-SHA-1 over the URL and the sorted form.

use std::sync::Arc;

use api::{PROVIDER_BODY_LIMIT, Refusal, header_text, read_body};
use aws_lc_rs::hmac;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::IntoResponse;
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use rules::Error;
use rules::history::{Failure, Receipt};
use runtime::Runtime;
use url::{Position, Url};

use super::ReceiptHooks;

pub async fn status_callback(
    State(hooks): State<Arc<ReceiptHooks>>,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Result<StatusCode, Refusal> {
    let form = signed_form(&hooks.runtime, &uri, &headers, body).await?;
    let field = |name: &str| form.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value);
    let (status, sid) = if field("MessageSid").is_empty() {
        ("CallStatus", "CallSid")
    } else {
        ("MessageStatus", "MessageSid")
    };
    let receipt = match field(status) {
        "sent" => Receipt::InTransit,
        "delivered" | "read" | "completed" => Receipt::Delivered,
        "undelivered" | "failed" | "busy" | "no-answer" => {
            let code = field("ErrorCode").parse().unwrap_or(0);
            Receipt::Undelivered(Failure::new(delivery::twilio_failure_kind(code), code))
        }
        _ => return Ok(StatusCode::NO_CONTENT),
    };
    hooks.receipts.record("twilio", field(sid), &receipt).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn key_pressed(
    State(hooks): State<Arc<ReceiptHooks>>,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Result<impl IntoResponse, Refusal> {
    let form = signed_form(&hooks.runtime, &uri, &headers, body).await?;
    let keys = form.iter().find(|(name, _)| name == "Digits").map_or("", |(_, keys)| keys);
    let twiml = delivery::twiml::after_key(&hooks.runtime, uri.query().unwrap_or_default(), keys);
    Ok(([(header::CONTENT_TYPE, "text/xml; charset=utf-8")], twiml))
}

async fn signed_form(
    runtime: &Runtime,
    uri: &Uri,
    headers: &HeaderMap,
    body: Body,
) -> Result<Vec<(String, String)>, Refusal> {
    let mut form: Vec<(String, String)> =
        serde_urlencoded::from_bytes(&read_body(body, PROVIDER_BODY_LIMIT).await?).unwrap_or_default();
    form.sort();
    if is_signed(runtime, uri, headers, &form) { Ok(form) } else { Err(Error::BadSignature.into()) }
}

fn is_signed(runtime: &Runtime, uri: &Uri, headers: &HeaderMap, sorted_form: &[(String, String)]) -> bool {
    let signature =
        header_text(headers, "x-twilio-signature").and_then(|text| BASE64_STANDARD.decode(text).ok());
    let Some((token, signature)) = runtime.environment.get("TWILIO_AUTH_TOKEN").zip(signature) else {
        return false;
    };
    let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, token.as_bytes());
    let fields: String = sorted_form.iter().flat_map(|(name, value)| [name.as_str(), value]).collect();
    let path = uri.path_and_query().map_or("", |path| path.as_str());
    // The address that we gave Twilio, which a proxy may have changed; then the one that the request came to.
    let host = header_text(headers, "host").map(|host| format!("https://{host}"));
    let bases = runtime.public_url().into_iter().chain(host.as_deref());
    let mut urls = bases
        .filter_map(|base| Url::parse(&format!("{base}{path}")).ok())
        .flat_map(|url| with_and_without_port(&url));
    urls.any(|url| hmac::verify(&key, format!("{url}{fields}").as_bytes(), &signature).is_ok())
}

/// Twilio signs some URLs with their port and some without.
fn with_and_without_port(url: &Url) -> [String; 2] {
    let (host, rest) = (&url[..Position::AfterHost], &url[Position::BeforePath..]);
    [format!("{host}:{}{rest}", url.port_or_known_default().unwrap_or(443)), format!("{host}{rest}")]
}
