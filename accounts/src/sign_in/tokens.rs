//! Access tokens and refresh tokens.

use account_rules::account::Account;
use account_rules::session::{ACCESS_AUDIENCE, Session};
use account_rules::user::User;
use rules::Error;
use rules::device::Device;
use runtime::Runtime;
use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use uuid::Uuid;

use super::entrance::SignedIn;
use super::trust;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tokens {
    /// A JWT: ES256, unless the settings choose RS256.
    access_token: String,
    /// Absent if it travels as a cookie.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub refresh_token: Option<String>,
    /// The access token's lifetime, in seconds.
    expires_in: u32,
    user: User,
    /// Given at a sign-in. Send it with later calls about the same target, and no stranger can lock this device out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    device_token: Option<String>,
    /// Given for `rememberDevice`. For 30 days it stands in for this account's second factor.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    trusted_device: Option<String>,
    /// An address that Google or Apple gave but does not run, and that the account lacks. Offer a code to it in context `signup`, or a later sign-in by code would make a second account.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    address_to_confirm: Option<String>,
    /// Present if this sign-in made the account, and a registration of its address was never confirmed. That password was not kept, so offer to set one.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    password_dropped: bool,
}

impl Tokens {
    /// A sign-in's first.
    pub fn of(runtime: &Runtime, SignedIn { account, session, evidence, secret }: SignedIn) -> Self {
        let proved = account.targets().find(|target| target.is_phone() == evidence.by_phone);
        let device = session.device_id.clone().map(|id| Device { id, issued_at: session.signed_in_at });
        // Using a trust does not renew it.
        let is_remembered = evidence.trust.is_some() && !session.method.skipped_second_factor();
        let trust = session.trust.as_ref().filter(|_| is_remembered);
        Self {
            device_token: device.zip(proved).map(|(device, target)| device.token(&runtime.keyring, target)),
            trusted_device: trust.map(|id| trust::sign(runtime, &account, id)),
            address_to_confirm: evidence.address_to_confirm,
            password_dropped: evidence.drops_password,
            ..issue(runtime, &account, &session, &secret)
        }
    }
}

pub fn access_claims(account: &Account, session: &Session) -> Map<String, Value> {
    let mut app_metadata = account.profile.app_metadata.object().clone();
    app_metadata.insert("provider".to_owned(), json!(session.method.provider));
    let claims = [
        ("sub", json!(account.id)),
        ("role", json!("authenticated")),
        ("sid", json!(session.id)),
        ("auth_time", json!(session.signed_in_at.epoch_seconds())),
        ("amr", json!(session.method.amr)),
        ("app_metadata", app_metadata.into()),
        ("user_metadata", json!({"telegram_id": account.telegram_id})),
    ];
    let targets = account.targets().map(|target| (target.field(), json!(target.address())));
    claims.into_iter().chain(targets).map(|(name, value)| (name.to_owned(), value)).collect()
}

/// `secret` is the refresh token's.
pub fn issue(runtime: &Runtime, account: &Account, session: &Session, secret: &str) -> Tokens {
    let (lifetime, claims) =
        (runtime.settings.accounts.access_token_seconds, access_claims(account, session).into());
    Tokens {
        access_token: runtime.sign_access_token(ACCESS_AUDIENCE, lifetime, claims),
        refresh_token: Some(join(session.id, secret)),
        expires_in: lifetime,
        user: account.user(),
        device_token: None,
        trusted_device: None,
        address_to_confirm: None,
        password_dropped: false,
    }
}

/// A refresh token, or a client's code.
pub fn join(session: Uuid, secret: &str) -> String {
    format!("{}.{secret}", session.simple())
}

/// Undoes [`join`].
pub fn parse(refresh_token: &str) -> Result<(Uuid, &str), Error> {
    let (session, secret) = refresh_token.trim().split_once('.').ok_or(Error::InvalidToken)?;
    Ok((session.parse().map_err(|_| Error::InvalidToken)?, secret))
}
