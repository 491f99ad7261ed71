//! End User Messaging's events about a text or a call.

use engine::{Receipts, StoreError};
use rules::history::{Failure, FailureKind, Receipt};
use serde_json::Value;

pub async fn apply(receipts: &Receipts, event: &Value) -> Result<(), StoreError> {
    let name = event["eventType"].as_str().unwrap_or_default();
    let undelivered = |kind| Receipt::Undelivered(Failure::new(kind, name));
    let receipt = match name {
        // In some countries no other word of delivery comes. Where one will, this is marked as not final.
        "TEXT_SUCCESSFUL" if event["isFinal"] != false => Receipt::Delivered,
        "TEXT_SUCCESSFUL" | "TEXT_SENT" | "VOICE_RINGING" => Receipt::InTransit,
        "TEXT_DELIVERED" | "VOICE_ANSWERED" | "VOICE_COMPLETED" => Receipt::Delivered,
        "TEXT_INVALID" => undelivered(FailureKind::BadTarget),
        "TEXT_BLOCKED" | "TEXT_PROTECT_BLOCKED" => undelivered(FailureKind::OptedOut),
        "TEXT_INVALID_MESSAGE"
        | "TEXT_UNREACHABLE"
        | "TEXT_CARRIER_UNREACHABLE"
        | "TEXT_CARRIER_BLOCKED"
        | "TEXT_SPAM"
        | "TEXT_TTL_EXPIRED"
        | "VOICE_BUSY"
        | "VOICE_NO_ANSWER"
        | "VOICE_FAILED"
        | "VOICE_TTL_EXPIRED" => undelivered(FailureKind::Declined),
        _ => return Ok(()),
    };
    receipts.record("aws_sms", event["messageId"].as_str().unwrap_or_default(), &receipt).await
}
