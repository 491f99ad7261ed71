//! The routes for accounts.

mod backend;
mod cookie;
mod devices;
mod fields;
mod identities;
mod me;
mod passkeys;
mod refresh;
mod register;
mod reset;
mod sign_in;
mod telegram;
mod totp;
mod voice;

use std::sync::Arc;

use accounts::sign_in::{
    AuthenticatorApps, Devices, FirstFactors, Identities, Passkeys, PasswordResets, Profile, SecondFactors,
    Sessions, SignUps,
};
use accounts::{Users, VoiceCallers};
use axum::Router;
use axum::routing::{delete, get, post};
use delivery::Delivery;
pub use oidc::{Api as OpenIdApi, check_secrets};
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
    reset::check,
    me::read,
    me::update,
    me::delete_account,
    me::remove_phone,
    me::remove_telegram,
    totp::start,
    totp::confirm,
    totp::renew_recovery_codes,
    totp::remove,
    passkeys::options,
    passkeys::add,
    passkeys::list,
    passkeys::rename,
    passkeys::remove,
    passkeys::challenge,
    identities::link,
    identities::unlink,
    devices::list,
    devices::end,
    backend::create,
    backend::list,
    backend::search,
    backend::read,
    backend::update,
    backend::delete,
    backend::sign_out,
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
    authenticator_apps: AuthenticatorApps,
    passkeys: Passkeys,
    identities: Identities,
    devices: Devices,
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
        .route("/auth/reset-password/check", post(reset::check))
        .route("/auth/me", get(me::read).patch(me::update).delete(me::delete_account))
        .route("/auth/me/phone", delete(me::remove_phone))
        .route("/auth/me/telegram", delete(me::remove_telegram))
        .route("/auth/totp", post(totp::start).delete(totp::remove))
        .route("/auth/totp/confirm", post(totp::confirm))
        .route("/auth/totp/recovery-codes", post(totp::renew_recovery_codes))
        .route("/auth/passkeys", get(passkeys::list).post(passkeys::add))
        .route("/auth/passkeys/options", post(passkeys::options))
        .route("/auth/passkeys/challenge", post(passkeys::challenge))
        .route("/auth/passkeys/{id}", delete(passkeys::remove).patch(passkeys::rename))
        .route("/auth/identities", post(identities::link))
        .route("/auth/identities/{id}", delete(identities::unlink))
        .route("/auth/sessions", get(devices::list))
        .route("/auth/sessions/{id}", delete(devices::end))
        .route("/api/v1/users", get(backend::list).post(backend::create))
        .route("/api/v1/users/search", post(backend::search))
        .route("/api/v1/users/{id}", get(backend::read).patch(backend::update).delete(backend::delete))
        .route("/api/v1/users/{id}/sign-out", post(backend::sign_out))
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
            authenticator_apps: AuthenticatorApps::new(runtime),
            passkeys: Passkeys::new(runtime),
            identities: Identities::new(runtime, delivery.clone()),
            devices: Devices::new(runtime),
            users: Users::new(runtime),
            voice_callers: VoiceCallers::new(runtime),
        }))
        .merge(oidc::routes(runtime))
}
