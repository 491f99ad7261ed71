//! Supabase Auth's Send SMS hook.

use api::{Outcome, PROVIDER_BODY_LIMIT, Refusal, header_text, read_body};
use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use delivery::standard_webhook::SigningKey;
use engine::{Relayed, Request};
use rules::Error;
use rules::code::Code;
use rules::error::Problem;
use rules::history::Caller;
use rules::target::{ChannelChoice, Target};
use runtime::{Runtime, log};
use serde_json::{Value, json};

use crate::relay::{App, locale_for};

const SECRET: &str = "SUPABASE_HOOK_SECRET";

pub async fn send_sms(
    State((runtime, relays)): App,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    let body = read_body(body, PROVIDER_BODY_LIMIT).await?;
    let body = str::from_utf8(&body).ok().filter(|body| is_signed(&runtime, &headers, body));
    let request = request(&runtime, body.ok_or(Error::BadSignature)?)?;
    let Err(error) = relays.relay(&request).await else { return Ok(Json(json!({})).into_response()) };
    // Supabase passes a refusal on to the person only from a 200, and would repeat a 429 at once.
    let (status, message) = (error.status_and_code().0, runtime.explain(&error, &request.wording.locale));
    let refusal = Json(json!({"error": {"http_code": status, "message": message}}));
    Ok((Extension(Outcome(error.reason())), refusal).into_response())
}

fn is_signed(runtime: &Runtime, headers: &HeaderMap, body: &str) -> bool {
    let names = ["webhook-id", "webhook-timestamp", "webhook-signature"];
    let signed = names.map(|name| header_text(headers, name).unwrap_or_default());
    let key = SigningKey::new(&runtime.environment, SECRET).map_err(log::note_fault);
    key.is_ok_and(|key| key.has_signed(signed, body, runtime.now()))
}

fn request(runtime: &Runtime, body: &str) -> Result<Request, Error> {
    let hook: Value = serde_json::from_str(body).map_err(|_| Error::bad("body", Problem::NotAnObject))?;
    let text = |pointer| hook.pointer(pointer).and_then(Value::as_str).filter(|text| !text.is_empty());
    // Older versions name no `sms.phone`. A change of phone must not be confirmed from the old one.
    let number = ["/sms/phone", "/user/new_phone", "/user/phone"].into_iter().find_map(text);
    let number = number.ok_or(Error::bad("phone", Problem::Missing))?.trim().trim_start_matches('+');
    let target = Target::from_fields(Some(&format!("+{number}")), None, None)?;
    let code = text("/sms/otp").and_then(Code::chosen).ok_or(Error::bad("otp", Problem::NotACode))?;
    let caller =
        Caller { ip: text("/metadata/ip_address").and_then(|ip| ip.parse().ok()), ..Caller::default() };
    let relayed = Relayed { lasts_seconds: runtime.settings.relay.supabase_expires_in, is_reported: false };
    let request = Request {
        // Supabase gives each of its retries a new id.
        idempotency: Some(runtime.keyring.hash(&["supabase", body])),
        ..Request::relaying(code, relayed, &target, &locale_for(&target, String::new()), &caller)
    };
    Ok(request.by(Some(ChannelChoice::Auto), &runtime.settings))
}
