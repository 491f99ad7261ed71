//! One endpoint for every AWS service, and Telegram's. The production clients call them as they would the real ones.

mod aws_sms;
mod ses;
mod sns;
mod telegram;
mod telegram_gateway;

use std::sync::Arc;

use api::header_text;
use axum::Router;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
pub use ses::Ses;

use super::Dev;

const DYNAMODB_BODY_LIMIT: usize = 16 * 1024 * 1024;

pub fn routes() -> Router<Arc<Dev>> {
    Router::new()
        .route("/", post(by_headers).layer(DefaultBodyLimit::max(DYNAMODB_BODY_LIMIT)))
        .route("/v2/email/outbound-emails", post(ses::send_email))
        .route("/v2/email/account", get(ses::account))
        .route("/v2/email/identities/{identity}", get(ses::identity))
        .route("/v2/email/suppression/addresses", put(ses::suppress))
        .route("/v2/email/suppression/addresses/{address}", get(ses::suppressed).delete(ses::lift))
        .route("/dev/telegram/bot{token}/{method}", post(telegram::call))
        .route("/dev/telegram-gateway/sendVerificationMessage", post(telegram_gateway::send))
}

async fn by_headers(State(dev): State<Arc<Dev>>, headers: HeaderMap, body: Bytes) -> Response {
    match header_text(&headers, "x-amz-target") {
        Some(target) if let Some(operation) = target.strip_prefix(aws_sms::TARGET_PREFIX) => {
            aws_sms::call(&dev, operation, &headers, &body)
        }
        Some(_) => pass_to_table(&dev, headers, body)
            .await
            .unwrap_or_else(|_| StatusCode::BAD_GATEWAY.into_response()),
        None => sns::call(&dev, &headers, &body),
    }
}

async fn pass_to_table(dev: &Dev, headers: HeaderMap, body: Bytes) -> reqwest::Result<Response> {
    let reply = dev.table.client.post(&dev.table.url).headers(headers).body(body).send().await?;
    Ok((reply.status(), reply.headers().clone(), reply.bytes().await?).into_response())
}

/// Whether the request carries a SigV4 signature scoped to `service`. The signature itself is not checked.
fn is_signed_for(headers: &HeaderMap, service: &str) -> bool {
    header_text(headers, header::AUTHORIZATION.as_str()).is_some_and(|text| {
        text.starts_with("AWS4-HMAC-SHA256 ") && text.contains(&format!("/{service}/aws4_request"))
    })
}
