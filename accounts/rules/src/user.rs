//! An account as its owner and the app see it.

use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::account::{Account, Onboarding, Proven};
use crate::factors::IdentityProvider;
use crate::metadata::Object;
use crate::method::AuthProvider;

/// An account as its owner and the app see it.
#[derive(PartialEq, Serialize, ToSchema)]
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
    /// The language of notices.
    #[schema(required)]
    locale: Option<String>,
    disabled: bool,
    #[schema(format = DateTime)]
    created_at: String,
    #[schema(format = DateTime)]
    updated_at: String,
    /// Rises with every change to this object. Of two copies, keep the one with the higher number.
    version: u64,
    /// Only the backend writes it, and the access token carries it. Absent for `OTP_API_KEY` and `OTP_VOICE_KEY`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, value_type = Option<BTreeMap<String, Value>>)]
    app_metadata: Option<Object>,
    /// The person may write it too, so trust nothing in it. Absent for `OTP_API_KEY` and `OTP_VOICE_KEY`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, value_type = Option<BTreeMap<String, Value>>)]
    user_metadata: Option<Object>,
}

#[derive(PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Totp {
    recovery_codes_left: usize,
}

impl User {
    pub fn without_metadata(self) -> Self {
        Self { app_metadata: None, user_metadata: None, ..self }
    }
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
            locale: self.profile.locale.clone(),
            disabled: self.disabled,
            created_at: self.created_at.rfc3339(),
            updated_at: self.profile.updated_at.unwrap_or(self.created_at).rfc3339(),
            version: self.profile.version,
            app_metadata: Some(self.profile.app_metadata.object().clone()),
            user_metadata: Some(self.profile.user_metadata.object().clone()),
        }
    }
}
