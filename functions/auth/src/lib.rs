//! The routes for accounts.

mod backend;
mod cookie;
mod fields;
mod me;
mod refresh;
mod register;
mod reset;
mod sign_in;
mod telegram;
mod voice;

use std::sync::Arc;

use accounts::sign_in::{FirstFactors, PasswordResets, Profile, SecondFactors, Sessions, SignUps};
use accounts::{Users, VoiceCallers};
use axum::Router;
use axum::routing::{delete, get, post};
use delivery::Delivery;
use runtime::Runtime;
use utoipa::OpenApi;

#[derive(OpenApi)]
#[openapi(paths(
    register::register,
    register::verify_otp,
    register::resend_otp,
    sign_in::login,
    sign_in::token,
    refresh::refresh,
    refresh::logout,
    reset::reset_password,
    me::read,
    me::update,
    me::delete_account,
    me::remove_phone,
    me::remove_telegram,
    backend::read,
    backend::update,
    telegram::link,
    voice::pre_call,
    voice::check_token,
))]
pub struct Api;

struct App {
    runtime: Arc<Runtime>,
    sign_ups: SignUps,
    first_factors: FirstFactors,
    second_factors: SecondFactors,
    sessions: Sessions,
    resets: PasswordResets,
    profile: Profile,
    users: Users,
    voice_callers: VoiceCallers,
}

/// Empty if accounts are off.
pub fn routes(runtime: &Arc<Runtime>, delivery: &Arc<Delivery>) -> Router {
    if !runtime.settings.accounts.enabled {
        return Router::new();
    }
    Router::new()
        .route("/auth/register", post(register::register))
        .route("/auth/verify-otp", post(register::verify_otp))
        .route("/auth/resend-otp", post(register::resend_otp))
        .route("/auth/login", post(sign_in::login))
        .route("/auth/token", post(sign_in::token))
        .route("/auth/refresh", post(refresh::refresh))
        .route("/auth/logout", post(refresh::logout))
        .route("/auth/reset-password", post(reset::reset_password))
        .route("/auth/me", get(me::read).patch(me::update).delete(me::delete_account))
        .route("/auth/me/phone", delete(me::remove_phone))
        .route("/auth/me/telegram", delete(me::remove_telegram))
        .route("/api/v1/users/{id}", get(backend::read).patch(backend::update))
        .route("/api/v1/portal/link-telegram", post(telegram::link))
        .route("/api/v1/voice/pre-call", post(voice::pre_call))
        .route("/api/v1/voice/check-token", post(voice::check_token))
        .with_state(Arc::new(App {
            runtime: runtime.clone(),
            sign_ups: SignUps::new(runtime, delivery.clone()),
            first_factors: FirstFactors::new(runtime, delivery.clone()),
            second_factors: SecondFactors::new(runtime, delivery.clone()),
            sessions: Sessions::new(runtime),
            resets: PasswordResets::new(runtime),
            profile: Profile::new(runtime),
            users: Users::new(runtime),
            voice_callers: VoiceCallers::new(runtime),
        }))
}
