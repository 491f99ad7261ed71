//! The page and the `/dev` routes. No Lambda binary links these.

use std::collections::BTreeMap;
use std::sync::Arc;

use admin::console::asset;
use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse};
use axum::routing::{get, post};
use axum::{Json, Router};
use rules::target::Target;
use rules::time::DAY;
use runtime::clock::Clock;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Dev;
use super::inbox::Received;

const LONGEST_STEP: u32 = 3650 * DAY;
/// A mail can hold callers' text, so it gets no script, no network and no origin.
const MAIL_POLICY: &str =
    "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'";

pub fn routes() -> Router<Arc<Dev>> {
    Router::new()
        .route("/", asset("text/html", include_str!("../../assets/index.html")))
        .route("/dev/page.css", asset("text/css", include_str!("../../assets/page.css")))
        .route("/dev/page.js", asset("text/javascript", include_str!("../../assets/page.js")))
        .route("/dev/inbox.js", asset("text/javascript", include_str!("../../assets/inbox.js")))
        .route("/dev/chat.js", asset("text/javascript", include_str!("../../assets/chat.js")))
        .route("/dev/messages", get(messages).delete(clear_messages))
        .route("/dev/messages/{id}/html", get(mail_html))
        .route("/dev/clock", post(advance_clock))
        .route("/dev/env", get(variables))
        .route("/dev/languages", get(languages))
}

#[derive(Deserialize)]
struct Filter {
    to: Option<String>,
}

async fn messages(State(dev): State<Arc<Dev>>, Query(filter): Query<Filter>) -> Json<Vec<Received>> {
    let Some(typed) = filter.to else { return Json(dev.inbox.matching(|_| true)) };
    // A `+` that was not escaped in the query arrives as a space.
    let respelled = if typed.contains('@') { typed.replace(' ', "+") } else { format!("+{}", typed.trim()) };
    let target = Target::either(&typed, dev.default_region.as_deref())
        .or_else(|_| Target::either(&respelled, None))
        .ok();
    let is_target = |to: &str| target.is_some() && Target::either(to, None).ok() == target;
    Json(dev.inbox.matching(|Received { letter, .. }| letter.to == typed || is_target(&letter.to)))
}

async fn clear_messages(State(dev): State<Arc<Dev>>) -> StatusCode {
    dev.inbox.clear();
    StatusCode::NO_CONTENT
}

async fn mail_html(State(dev): State<Arc<Dev>>, Path(id): Path<String>) -> impl IntoResponse {
    let html = dev.inbox.matching(|received| received.id == id).pop().and_then(|found| found.letter.html);
    html.map(|html| ([(header::CONTENT_SECURITY_POLICY, MAIL_POLICY)], Html(html)))
        .ok_or(StatusCode::NOT_FOUND)
}

async fn advance_clock(State(dev): State<Arc<Dev>>, body: Bytes) -> impl IntoResponse {
    let seconds =
        serde_json::from_slice::<Value>(&body).ok().and_then(|body| body["advanceSeconds"].as_u64());
    let refuse =
        |status, code, message: String| (status, Json(json!({"error": {"code": code, "message": message}})));
    let Some(seconds) =
        seconds.and_then(|seconds| u32::try_from(seconds).ok()).filter(|seconds| *seconds <= LONGEST_STEP)
    else {
        let message = format!("\"advanceSeconds\" must be a whole number from 0 to {LONGEST_STEP}.");
        return refuse(StatusCode::BAD_REQUEST, "OTP_BAD_REQUEST", message);
    };
    match dev.clock.advance(seconds) {
        Ok(()) => (StatusCode::OK, Json(json!({"now": dev.clock.now().rfc3339()}))),
        Err(error) => refuse(
            StatusCode::SERVICE_UNAVAILABLE,
            "OTP_UNAVAILABLE",
            format!("The clock could not be saved: {error}"),
        ),
    }
}

async fn languages() -> Json<Vec<&'static str>> {
    Json(runtime::locales::FORM.files.iter().map(|(tag, _)| *tag).collect())
}

async fn variables(State(dev): State<Arc<Dev>>) -> Json<BTreeMap<String, String>> {
    Json(dev.environment.variables().clone())
}
