//! `GET /countersign.js`, and its words. They are served here so that the functions on a code's path stay small.

use std::sync::LazyLock;

use api::header_text;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use rules::digest::short_fingerprint;
use runtime::languages::ranked;
use runtime::locales::FORM;

const SCRIPT: &str = include_str!("../assets/countersign.js");
static TAG: LazyLock<String> = LazyLock::new(|| entity_tag(SCRIPT));

/// The form, as one script
///
/// It defines `<countersign-form>`, and loads from any origin.
#[utoipa::path(get, path = "/countersign.js", tag = "codes", operation_id = "getScript", responses(
    (status = 200, description = "The script.", body = String, content_type = "text/javascript"),
    (status = 304, description = "It is the one that `If-None-Match` names."),
))]
pub async fn script(request: HeaderMap) -> Response {
    public_file(&request, "text/javascript; charset=utf-8", SCRIPT, &TAG)
}

/// The form's words in one language
///
/// It gives the nearest language that the service has, or else English, and loads from any origin.
#[utoipa::path(get, path = "/countersign.js/words/{language}", tag = "codes", operation_id = "getWords", params(("language" = String, Path, pattern = "^[A-Za-z0-9-]+$", example = "de-AT")), responses(
    (status = 200, description = "Each word by its name. `language` says which language they are in.", body = Object),
    (status = 304, description = "They are those that `If-None-Match` names."),
))]
pub async fn words(request: HeaderMap, language: Result<Path<String>, PathRejection>) -> Response {
    let offered = FORM.files.iter().map(|(tag, _)| *tag).collect();
    let nearest = ranked(&language.map(|it| it.0).unwrap_or_default(), offered).next();
    let text = FORM.files.iter().find(|(tag, _)| nearest == Some(*tag)).map_or("{}", |(_, text)| text);
    public_file(&request, "application/json", text, &entity_tag(text))
}

fn entity_tag(text: &str) -> String {
    format!("\"{}\"", short_fingerprint(&[text]))
}

fn public_file(request: &HeaderMap, kind: &str, text: &'static str, tag: &str) -> Response {
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CACHE_CONTROL, "public, max-age=3600, stale-while-revalidate=86400"),
        (header::ETAG, tag),
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (header::HeaderName::from_static("cross-origin-resource-policy"), "cross-origin"),
    ];
    match header_text(request, "if-none-match").is_some_and(|tags| tags.contains(tag)) {
        true => (StatusCode::NOT_MODIFIED, headers).into_response(),
        false => (headers, text).into_response(),
    }
}
