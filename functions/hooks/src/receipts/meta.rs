//! Meta's webhooks for WhatsApp, signed with HMAC-SHA-256 over the body.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;

use api::{PROVIDER_BODY_LIMIT, Refusal, header_text, read_body};
use axum::body::{Body, Bytes};
use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, StatusCode};
use futures_util::future::try_join_all;
use rules::Error;
use rules::digest::same_secret;
use rules::history::{Failure, Receipt};
use runtime::{Runtime, log};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{ReceiptHooks, hex_hmac};

/// The most that Meta sends at once, in up to 1,000 updates.
const BATCH_LIMIT: usize = 3 * 1024 * 1024;
const WRITES_AT_ONCE: usize = 16;

/// The lists on the way to a status: `entry[].changes[].value.statuses[]`. Their items stay unparsed, since as a
/// `Value` a full batch could outgrow the function's memory, and so that an odd item does not lose the rest.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Level<'a> {
    #[serde(borrow)]
    entry: Vec<&'a RawValue>,
    changes: Vec<&'a RawValue>,
    value: Option<&'a RawValue>,
    statuses: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
struct Status {
    id: String,
    status: String,
    errors: Option<Vec<StatusError>>,
}

#[derive(Deserialize)]
struct StatusError {
    #[serde(default)]
    code: u64,
}

/// Meta asks this once, when the webhook is set up.
pub async fn handshake(
    State(hooks): State<Arc<ReceiptHooks>>,
    RawQuery(query): RawQuery,
) -> Result<String, Refusal> {
    let query: HashMap<String, String> =
        serde_urlencoded::from_str(&query.unwrap_or_default()).unwrap_or_default();
    let is_meta = hooks
        .runtime
        .environment
        .key_matches("WHATSAPP_VERIFY_TOKEN", query.get("hub.verify_token").map(String::as_str));
    query.get("hub.challenge").filter(|_| is_meta).cloned().ok_or(Error::BadSignature.into())
}

pub async fn statuses(
    State(hooks): State<Arc<ReceiptHooks>>,
    headers: HeaderMap,
    body: Body,
) -> Result<StatusCode, Refusal> {
    let body = signed_body(&hooks.runtime, &headers, body).await?;
    let receipts = receipts_in(str::from_utf8(&body).unwrap_or_default());
    for group in receipts.chunks(WRITES_AT_ONCE) {
        try_join_all(group.iter().map(|(id, receipt)| hooks.receipts.record("meta", id, receipt))).await?;
    }
    Ok(StatusCode::OK)
}

/// Only Meta may go past the limit of the other providers' routes.
async fn signed_body(runtime: &Runtime, headers: &HeaderMap, body: Body) -> Result<Bytes, Error> {
    let body = read_body(body, BATCH_LIMIT).await?;
    let signed =
        runtime.environment.get("WHATSAPP_APP_SECRET").zip(header_text(headers, "x-hub-signature-256"));
    match signed.is_some_and(|(secret, offered)| same_secret(offered, &signature(secret, &body))) {
        true => Ok(body),
        false if body.len() > PROVIDER_BODY_LIMIT => Err(Error::TooLarge { limit: PROVIDER_BODY_LIMIT }),
        false => Err(Error::BadSignature),
    }
}

fn receipts_in(batch: &str) -> Vec<(String, Receipt)> {
    let unread = Cell::new(0);
    let receipts = parse::<Level>(batch, &unread)
        .into_iter()
        .flat_map(|batch| batch.entry)
        .filter_map(|entry| parse::<Level>(entry.get(), &unread))
        .flat_map(|entry| entry.changes)
        .filter_map(|change| parse::<Level>(change.get(), &unread)?.value)
        .filter_map(|value| parse::<Level>(value.get(), &unread))
        .flat_map(|value| value.statuses)
        .filter_map(|status| receipt(parse(status.get(), &unread)?))
        .collect();
    if unread.get() > 0 {
        log::note_fault(format!("meta: {} parts of a batch could not be read", unread.get()));
    }
    receipts
}

fn parse<'a, T: Deserialize<'a>>(json: &'a str, unread: &Cell<u32>) -> Option<T> {
    serde_json::from_str(json).inspect_err(|_| unread.set(unread.get() + 1)).ok()
}

fn receipt(Status { id, status, errors }: Status) -> Option<(String, Receipt)> {
    let receipt = match status.as_str() {
        "sent" => Receipt::InTransit,
        "delivered" | "read" => Receipt::Delivered,
        "failed" => {
            let code = errors.unwrap_or_default().first().map_or(0, |error| error.code);
            Receipt::Undelivered(Failure::new(delivery::meta_failure_kind(code), code))
        }
        _ => return None,
    };
    Some((id, receipt))
}

fn signature(secret: &str, body: &[u8]) -> String {
    format!("sha256={}", hex_hmac(secret.as_bytes(), body))
}
