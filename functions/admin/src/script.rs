//! `GET /countersign.js`. It is served here so that the functions on a code's path stay small.

use std::sync::LazyLock;

use api::header_text;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use rules::digest::short_fingerprint;

const SCRIPT: &str = include_str!("../assets/countersign.js");
static TAG: LazyLock<String> = LazyLock::new(|| format!("\"{}\"", short_fingerprint(&[SCRIPT])));

/// The form, as one script
///
/// It defines `<countersign-form>`, and loads from any origin.
#[utoipa::path(get, path = "/countersign.js", tag = "codes", operation_id = "getScript", responses(
    (status = 200, description = "The script.", body = String, content_type = "text/javascript"),
    (status = 304, description = "It is the one that `If-None-Match` names."),
))]
pub async fn script(request: HeaderMap) -> Response {
    let headers = [
        (header::CONTENT_TYPE, "text/javascript; charset=utf-8"),
        (header::CACHE_CONTROL, "public, max-age=3600, stale-while-revalidate=86400"),
        (header::ETAG, TAG.as_str()),
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (header::HeaderName::from_static("cross-origin-resource-policy"), "cross-origin"),
    ];
    match header_text(&request, "if-none-match").is_some_and(|tags| tags.contains(TAG.as_str())) {
        true => (StatusCode::NOT_MODIFIED, headers).into_response(),
        false => (headers, SCRIPT).into_response(),
    }
}
