//! The Gateway's delivery reports, signed with HMAC-SHA-256 under the hash of our token.

use std::sync::Arc;

use api::{PROVIDER_BODY_LIMIT, Refusal, header_text, read_body};
use aws_lc_rs::digest::{SHA256, digest};
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use rules::Error;
use rules::digest::same_secret;
use rules::history::{Failure, FailureKind, Receipt};
use runtime::Runtime;
use runtime::settings::ProviderName;
use serde_json::Value;

use super::{ReceiptHooks, hex_hmac};

/// Seconds. A repeat changes nothing, so this can leave room for Telegram's retries.
const TOLERANCE: u64 = 900;

pub async fn report(
    State(hooks): State<Arc<ReceiptHooks>>,
    headers: HeaderMap,
    body: Body,
) -> Result<StatusCode, Refusal> {
    let body = read_body(body, PROVIDER_BODY_LIMIT).await?;
    check_signature(&hooks.runtime, &headers, &body).ok_or(Error::BadSignature)?;
    let report: Value = serde_json::from_slice(&body).unwrap_or_default();
    let delivery = match report["delivery_status"]["status"].as_str() {
        Some("sent") => Some(Receipt::InTransit),
        Some("delivered" | "read") => Some(Receipt::Delivered),
        Some("expired") => Some(Receipt::Undelivered(Failure::new(FailureKind::Declined, "expired"))),
        _ => None,
    };
    let id = report["request_id"].as_str().unwrap_or_default();
    for receipt in delivery.into_iter().chain((report["is_refunded"] == true).then_some(Receipt::Refunded)) {
        hooks.receipts.record(ProviderName::TelegramGateway.into(), id, &receipt).await?;
    }
    Ok(StatusCode::OK)
}

fn check_signature(runtime: &Runtime, headers: &HeaderMap, body: &[u8]) -> Option<()> {
    let key = digest(&SHA256, runtime.environment.get("TELEGRAM_GATEWAY_TOKEN")?.as_bytes());
    let timestamp = header_text(headers, "x-request-timestamp")?;
    let expected = hex_hmac(key.as_ref(), &[timestamp.as_bytes(), b"\n", body].concat());
    let is_recent = timestamp.parse::<i64>().ok()?.abs_diff(runtime.now().epoch_seconds()) <= TOLERANCE;
    (same_secret(header_text(headers, "x-request-signature")?, &expected) && is_recent).then_some(())
}
