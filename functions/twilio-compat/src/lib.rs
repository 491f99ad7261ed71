//! Twilio Verify's v2 routes, translated onto the challenge engine. It has no rules of its own.

mod call;
mod fault;
mod form;
mod resources;
mod verifications;

use std::sync::Arc;

use axum::Router;
use axum::routing::{any, get, post};
use delivery::Delivery;
use rules::Error;
use runtime::Runtime;

pub fn routes(runtime: &Arc<Runtime>, delivery: &Arc<Delivery>) -> Router {
    Router::new()
        .route("/v2/Services/{service}", get(async |call: call::Call| axum::Json(resources::service(&call))))
        .route("/v2/Services/{service}/Verifications", post(verifications::create))
        .route(
            "/v2/Services/{service}/Verifications/{which}",
            get(verifications::fetch).post(verifications::update),
        )
        .route("/v2/Services/{service}/VerificationCheck", post(verifications::check))
        .route("/v2/Services/{service}/{*rest}", any(async || fault::Fault::from(Error::NoSuchRoute)))
        .with_state(Arc::new(call::App::new(runtime, delivery)))
}
