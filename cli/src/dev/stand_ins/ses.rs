//! SES v2's `SendEmail` for simple content, the account's suppression list, and the reads that `doctor` makes.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use hooks::ReceiptHooks;
use runtime::Runtime;
use runtime::clock::Clock;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use uuid::Uuid;

use super::{Dev, is_signed_for};
use crate::dev::inbox::Letter;

pub struct Ses {
    /// Each address on the list, and why it is there.
    suppressed: Mutex<BTreeMap<String, Value>>,
    events: Arc<ReceiptHooks>,
}

impl Ses {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { suppressed: Mutex::default(), events: ReceiptHooks::new(runtime) }
    }
}

pub async fn send_email(
    State(dev): State<Arc<Dev>>,
    headers: HeaderMap,
    Json(request): Json<Value>,
) -> Response {
    if !is_signed_for(&headers, "ses") {
        return refuse(
            StatusCode::FORBIDDEN,
            "MissingAuthenticationTokenException",
            "The request is not signed for SES.",
        );
    }
    let letter = match letter(&request) {
        Ok(letter) => letter,
        Err(message) => return refuse(StatusCode::BAD_REQUEST, "BadRequestException", message),
    };
    let id = Uuid::new_v4().to_string();
    // The stack's configuration set heeds the list for bounces only.
    if dev.ses.suppressed.lock().await.get(&letter.to).is_some_and(|reason| reason == "BOUNCE") {
        report_bounce(&dev, &id, &letter.to).await;
    } else {
        dev.inbox.add(letter);
    }
    Json(json!({"MessageId": id})).into_response()
}

async fn report_bounce(dev: &Dev, id: &str, to: &str) {
    let event = json!({
        "eventType": "Bounce",
        "bounce": {"bounceType": "Permanent", "bounceSubType": "OnAccountSuppressionList"},
        "mail": {"messageId": id, "destination": [to]},
    });
    let record =
        json!({"Sns": {"TopicArn": dev.environment.get("OTP_SES_TOPIC"), "Message": event.to_string()}});
    // A failure is on the event's own log line.
    let _ = dev.ses.events.sns_events(id, &[record]).await;
}

pub async fn suppress(State(dev): State<Arc<Dev>>, Json(request): Json<Value>) -> Response {
    let (Some(address), Some("BOUNCE" | "COMPLAINT")) =
        (request["EmailAddress"].as_str(), request["Reason"].as_str())
    else {
        return refuse(StatusCode::BAD_REQUEST, "BadRequestException", "An address and a reason are needed.");
    };
    dev.ses.suppressed.lock().await.insert(address.to_owned(), request["Reason"].clone());
    Json(json!({})).into_response()
}

pub async fn suppressed(State(dev): State<Arc<Dev>>, Path(address): Path<String>) -> Response {
    let Some(reason) = dev.ses.suppressed.lock().await.get(&address).cloned() else { return not_listed() };
    let entry =
        json!({"EmailAddress": address, "Reason": reason, "LastUpdateTime": dev.clock.now().epoch_seconds()});
    Json(json!({"SuppressedDestination": entry})).into_response()
}

pub async fn lift(State(dev): State<Arc<Dev>>, Path(address): Path<String>) -> Response {
    dev.ses
        .suppressed
        .lock()
        .await
        .remove(&address)
        .map_or_else(not_listed, |_| Json(json!({})).into_response())
}

fn not_listed() -> Response {
    refuse(StatusCode::NOT_FOUND, "NotFoundException", "The address is not on the suppression list.")
}

fn refuse(status: StatusCode, kind: &'static str, message: &str) -> Response {
    (status, [("x-amzn-errortype", kind)], Json(json!({"message": message}))).into_response()
}

pub async fn account() -> Json<Value> {
    Json(json!({"ProductionAccessEnabled": true, "SendingEnabled": true}))
}

/// The inbox takes mail from any sender, so every identity is verified.
pub async fn identity() -> Json<Value> {
    Json(
        json!({"VerifiedForSendingStatus": true, "DkimAttributes": {"SigningEnabled": true, "Status": "SUCCESS"}}),
    )
}

fn letter(request: &Value) -> Result<Letter, &'static str> {
    let address = |value: &Value| {
        let is_plain =
            |text: &&str| text.is_ascii() && text.contains('@') && !text.contains(char::is_control);
        value
            .as_str()
            .filter(is_plain)
            .map(str::to_owned)
            .ok_or("An address is missing, or is not 7-bit ASCII.")
    };
    // Without a character set SES reads the text as ASCII, and the rest arrives garbled.
    let content = |value: &Value| match value["Data"].as_str() {
        Some(data) if !data.is_ascii() && value["Charset"] != "UTF-8" => {
            Err("Text that is not ASCII needs a Charset.")
        }
        data => Ok(data.map(str::to_owned)),
    };
    let mail = &request["Content"]["Simple"];
    address(&request["FromEmailAddress"])?;
    Ok(Letter {
        channel: "email",
        provider: "ses",
        to: address(&request["Destination"]["ToAddresses"][0])?,
        subject: Some(content(&mail["Subject"])?.ok_or("The subject is missing.")?),
        text: content(&mail["Body"]["Text"])?.unwrap_or_default(),
        html: content(&mail["Body"]["Html"])?,
        buttons: None,
    })
}
