//! Telegram's Gateway. A number that ends in 9 is not on Telegram, and every other message is reported as delivered.

use std::sync::Arc;

use api::header_text;
use aws_lc_rs::{digest, hmac};
use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use rules::target::Target;
use runtime::clock::Clock;
use runtime::random;
use runtime::settings::is_loopback;
use serde_json::{Value, json};
use url::Url;

use super::Dev;
use crate::dev::inbox::Letter;

const TOKEN: &str = "TELEGRAM_GATEWAY_TOKEN";

pub async fn send(
    State(dev): State<Arc<Dev>>,
    headers: HeaderMap,
    Json(request): Json<Value>,
) -> Json<Value> {
    let [to, code, callback] =
        ["phone_number", "code", "callback_url"].map(|name| request[name].as_str().unwrap_or_default());
    let token = header_text(&headers, "authorization").and_then(|text| text.strip_prefix("Bearer "));
    let checks = [
        (dev.environment.key_matches(TOKEN, token), "ACCESS_TOKEN_INVALID"),
        (Target::phone(to, None).is_ok_and(|target| target.address() == to), "PHONE_NUMBER_INVALID"),
        ((4..=8).contains(&code.len()) && code.bytes().all(|c| c.is_ascii_digit()), "CODE_INVALID"),
        (request.get("ttl").is_none_or(|ttl| matches!(ttl.as_u64(), Some(30..=3600))), "TTL_INVALID"),
        (callback.len() <= 256, "CALLBACK_URL_INVALID"),
        (!to.ends_with('9'), "PHONE_NUMBER_NOT_AVAILABLE"),
    ];
    if let Some((_, error)) = checks.into_iter().find(|(holds, _)| !holds) {
        return Json(json!({"ok": false, "error": error}));
    }
    dev.inbox.add(Letter {
        channel: "telegram",
        provider: "telegram_gateway",
        to: to.to_owned(),
        text: format!("Your code is {code}"),
        ..Letter::default()
    });
    let (id, now) = (random::code("0123456789", 15), dev.clock.now().epoch_seconds());
    let status = |status: &str| {
        let delivery = json!({"status": status, "updated_at": now});
        json!({"request_id": id, "phone_number": to, "request_cost": 0.01, "delivery_status": delivery})
    };
    report(&dev, callback, status("delivered").to_string(), now).await;
    Json(json!({"ok": true, "result": status("sent")}))
}

/// Only ever to this machine.
async fn report(dev: &Dev, callback: &str, body: String, now: i64) -> Option<()> {
    let url = Url::parse(callback).ok().filter(|url| url.host_str().is_some_and(is_loopback))?;
    let key = digest::digest(&digest::SHA256, dev.environment.get(TOKEN)?.as_bytes());
    let tag =
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_ref()), format!("{now}\n{body}").as_bytes());
    let signature = tag.as_ref().iter().fold(String::new(), |text, byte| format!("{text}{byte:02x}"));
    let call = dev
        .table
        .client
        .post(url)
        .header("x-request-timestamp", now)
        .header("x-request-signature", signature);
    call.body(body).send().await.ok().map(drop)
}
