//! Twilio Verify's v2 routes, translated onto the challenge engine. It has no rules of its own.

mod call;
mod fault;
mod form;
mod resources;
mod services;
mod verifications;

use std::sync::Arc;

use axum::Router;
use axum::routing::{any, get, post};
use delivery::Delivery;
use rules::Error;
use runtime::Runtime;

pub fn routes(runtime: &Arc<Runtime>, delivery: &Arc<Delivery>) -> Router {
    let service = async |call: call::Call| axum::Json(resources::service(&call));
    let routes = [
        ("/v2/Services", get(services::list).post(services::create)),
        ("/v2/Services/{service}", get(service)),
        ("/v2/Services/{service}/Verifications", post(verifications::create)),
        (
            "/v2/Services/{service}/Verifications/{which}",
            get(verifications::fetch).post(verifications::update),
        ),
        ("/v2/Services/{service}/VerificationCheck", post(verifications::check)),
        ("/v2/Services/{service}/VerificationChecks", post(verifications::check)),
    ];
    let refusal = |error: Error| async move || fault::Fault::from(error);
    routes
        .into_iter()
        .fold(Router::new(), |router, (path, methods)| {
            router.route(path, methods.fallback(refusal(Error::WrongMethod)))
        })
        .route("/v2", any(refusal(Error::NoSuchRoute)))
        .route("/v2/{*rest}", any(refusal(Error::NoSuchRoute)))
        .with_state(Arc::new(call::App::new(runtime, delivery)))
}
