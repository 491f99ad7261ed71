//! An account as its owner and the app see it.

use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::account::{Account, Onboarding, Proven};
use crate::factors::IdentityProvider;
use crate::method::AuthProvider;

/// An account as its owner and the app see it.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct User {
    id: Uuid,
    #[schema(required)]
    email: Option<String>,
    #[schema(required, format = DateTime)]
    email_verified_at: Option<String>,
    #[schema(required)]
    phone: Option<String>,
    #[schema(required, format = DateTime)]
    phone_verified_at: Option<String>,
    #[schema(required)]
    telegram_id: Option<i64>,
    #[schema(required)]
    nickname: Option<String>,
    nickname_setup_required: bool,
    auth_providers: Vec<AuthProvider>,
    onboarding_status: Onboarding,
    /// Whether a code to the phone is a second factor.
    two_factor: bool,
    /// Present if an authenticator app is a second factor.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    totp: Option<Totp>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Totp {
    recovery_codes_left: usize,
}

impl Account {
    pub fn user(&self) -> User {
        let (password, telegram) = (self.password_hash.is_some(), self.telegram_id.is_some());
        let has = |provider| self.factors.identities.iter().any(|identity| identity.provider == provider);
        let providers = [
            (AuthProvider::Credentials, password),
            (
                AuthProvider::Otp,
                self.has_signed_in_by_code || !(password || telegram || self.factors.has_way_in()),
            ),
            (AuthProvider::Telegram, telegram),
            (AuthProvider::Passkey, !self.factors.passkeys.is_empty()),
            (AuthProvider::Google, has(IdentityProvider::Google)),
            (AuthProvider::Apple, has(IdentityProvider::Apple)),
        ];
        let address =
            |proven: &Option<Proven>| proven.as_ref().map(|proven| proven.target.address().to_owned());
        let verified_at = |proven: &Option<Proven>| proven.as_ref().map(|proven| proven.at.rfc3339());
        User {
            id: self.id,
            email: address(&self.email),
            email_verified_at: verified_at(&self.email),
            phone: address(&self.phone),
            phone_verified_at: verified_at(&self.phone),
            telegram_id: self.telegram_id,
            nickname: self.nickname.clone(),
            nickname_setup_required: self.nickname.is_none(),
            auth_providers: providers
                .into_iter()
                .filter(|(_, has)| *has)
                .map(|(provider, _)| provider)
                .collect(),
            onboarding_status: self.onboarding_status,
            two_factor: self.two_factor,
            totp: self.factors.app.as_ref().map(|app| Totp { recovery_codes_left: app.recovery_codes.len() }),
        }
    }
}
