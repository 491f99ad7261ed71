//! Support's routes, and the console that calls them.

mod access;
mod challenges;
pub mod console;
mod cursor;
mod guard;
mod overview;
mod script;
mod ses_list;
mod step;
mod targets;
mod users;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use runtime::Runtime;
use utoipa::OpenApi;

#[derive(OpenApi)]
#[openapi(paths(
    script::script,
    script::words,
    challenges::search,
    challenges::story,
    challenges::cancel,
    targets::search,
    targets::unlock,
    targets::erase,
    users::search,
    users::disable,
    users::enable,
    users::reset_two_factor,
    users::remove_phone,
    users::remove_passkeys,
    users::remove_identities,
    users::secure,
    guard::in_force,
    guard::trust,
    guard::block,
    overview::statistics,
    overview::audit,
))]
pub struct Api;

pub fn routes(runtime: &Arc<Runtime>) -> Router {
    Router::new()
        .route("/admin/challenges/search", post(challenges::search))
        .route("/admin/challenges/{id}", get(challenges::story))
        .route("/admin/challenges/{id}/cancel", post(challenges::cancel))
        .route("/admin/targets/search", post(targets::search))
        .route("/admin/targets/unlock", post(targets::unlock))
        .route("/admin/targets/erase", post(targets::erase))
        .route("/admin/users/search", post(users::search))
        .route("/admin/users/{id}/disable", post(users::disable))
        .route("/admin/users/{id}/enable", post(users::enable))
        .route("/admin/users/{id}/reset-two-factor", post(users::reset_two_factor))
        .route("/admin/users/{id}/remove-phone", post(users::remove_phone))
        .route("/admin/users/{id}/remove-passkeys", post(users::remove_passkeys))
        .route("/admin/users/{id}/remove-identities", post(users::remove_identities))
        .route("/admin/users/{id}/secure", post(users::secure))
        .route("/admin/guard", get(guard::in_force))
        .route("/admin/guard/trust", post(guard::trust))
        .route("/admin/guard/block", post(guard::block))
        .route("/admin/statistics", get(overview::statistics))
        .route("/admin/audit", get(overview::audit))
        .with_state(Arc::new(access::App {
            runtime: runtime.clone(),
            codes: engine::Support::new(runtime),
            accounts: accounts::Support::new(runtime),
        }))
        .route("/countersign.js", get(script::script))
        .route("/countersign.js/words/{language}", get(script::words))
        .merge(console::routes())
}
