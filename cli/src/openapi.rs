//! The OpenAPI document, joined from each function's own part.

use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

#[derive(OpenApi)]
#[openapi(info(
    title = "Countersign",
    description = "One-time codes for phone numbers and e-mail addresses."
))]
struct Root;

pub fn document() -> String {
    let mut api = Root::openapi()
        .merge_from(otp_request::Api::openapi())
        .merge_from(otp_verify::Api::openapi())
        .merge_from(auth::Api::openapi())
        .merge_from(auth::OpenIdApi::openapi())
        .merge_from(admin::Api::openapi());
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    api.components.get_or_insert_default().add_security_scheme("bearer", bearer);
    api.info.license = None;
    api.to_pretty_json().expect("an OpenAPI document is JSON") + "\n"
}
