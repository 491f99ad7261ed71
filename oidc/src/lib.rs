//! OpenID Connect's authorization code flow, for the team's own clients. The `auth` function serves it.
//!
//! This crate is the protocol alone. Who is let in, and what ends a sign-in, is decided in `accounts`.

mod authorize;
mod browser;
mod claims;
mod clients;
mod fault;
mod logout;
mod pages;
mod parameters;
mod request;
mod token;
mod userinfo;

use std::sync::Arc;

use accounts::sign_in::ClientSignIns;
use axum::Router;
use axum::routing::{get, post};
use runtime::{Runtime, StartError};
use utoipa::OpenApi;

#[derive(OpenApi)]
#[openapi(paths(
    authorize::authorize,
    browser::sign_in,
    token::token,
    token::revoke,
    userinfo::userinfo,
    logout::logout,
    pages::account,
))]
pub struct Api;

struct App {
    runtime: Arc<Runtime>,
    sign_ins: ClientSignIns,
}

/// Empty if there is no client.
pub fn routes(runtime: &Arc<Runtime>) -> Router {
    if !runtime.settings.has_clients() {
        return Router::new();
    }
    Router::new()
        .route("/oauth/authorize", get(authorize::authorize).post(authorize::authorize))
        .route("/oauth/session", post(browser::sign_in))
        .route("/oauth/token", post(token::token))
        .route("/oauth/revoke", post(token::revoke))
        .route("/oauth/userinfo", get(userinfo::userinfo).post(userinfo::userinfo))
        .route("/oauth/logout", get(logout::logout).post(logout::logout))
        .route("/oauth/page.css", get(pages::styles))
        .route("/oauth/page.js", get(pages::script))
        .route("/account", get(pages::account))
        .with_state(Arc::new(App { runtime: runtime.clone(), sign_ins: ClientSignIns::new(runtime) }))
}

/// For the start of the process that serves the routes.
pub fn check_secrets(runtime: &Runtime) -> Result<(), StartError> {
    if !runtime.settings.has_clients() {
        return Ok(());
    }
    runtime.environment.require("OTP_PUBLIC_URL")?;
    for name in runtime.settings.client_secret_names() {
        runtime.environment.require(&name)?;
    }
    let reason = "a client's ID tokens need an RSA key here; `countersign rotate-secret add-rsa` makes one";
    if runtime.keyring.signs_rs256() { Ok(()) } else { Err(StartError::new("OTP_RSA_KEY", reason)) }
}
