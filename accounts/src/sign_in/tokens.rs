//! Access tokens and refresh tokens.

use account_rules::account::{Account, AuthProvider, User};
use account_rules::factors::Identity;
use account_rules::session::{
    ACCESS_AUDIENCE, ACCESS_LIFETIME, IDLE_LIFETIME, Method, RefreshToken, Session,
};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use rules::Error;
use rules::device::Device;
use rules::history::Caller;
use rules::idempotency::Idempotency;
use rules::target::Target;
use runtime::{Runtime, random};
use serde::{Deserialize, Serialize};
use serde_json::json;
use store::Write;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::items::{keys, sessions};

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
    pub(super) user: User,
    /// Given at a sign-in. Send it with later calls about the same target, and no stranger can lock this device out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    device_token: Option<String>,
    /// Given for `rememberDevice`. For 30 days it stands in for this account's second factor.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub(super) trusted_device: Option<String>,
}

/// How the first factor was passed, and from which device.
#[derive(Clone, Serialize, Deserialize)]
pub struct FirstFactor {
    pub method: Method,
    #[serde(default)]
    pub device_id: Option<String>,
    /// Whether the device proved the account's phone, and not its address.
    #[serde(default)]
    pub by_phone: bool,
    /// An identity that came by the account's address, and is linked only once the second factor is passed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub joins: Option<Identity>,
}

impl FirstFactor {
    pub fn new(provider: AuthProvider, amr: &[&str], device_id: String, by_phone: bool) -> Self {
        let method = Method { provider, amr: amr.iter().copied().map(str::to_owned).collect() };
        Self { method, device_id: Some(device_id), by_phone, joins: None }
    }

    /// The same sign-in, once a second factor has been passed too.
    pub fn and(&self, second: Option<&str>) -> Self {
        let mut both = self.clone();
        both.method.amr.extend(second.into_iter().chain(["mfa"]).map(str::to_owned));
        both
    }
}

/// Tokens, and the writes without which they are worth nothing.
pub struct NewTokens {
    pub tokens: Tokens,
    pub writes: Vec<Write>,
}

/// With `idempotency`, the session's id and first refresh token are ones that [`again`] can derive.
pub fn start_session(
    accounts: &Accounts,
    account: &Account,
    first: &FirstFactor,
    idempotency: Option<&Idempotency>,
    caller: &Caller,
) -> NewTokens {
    let runtime = &accounts.runtime;
    let (id, secret) =
        idempotency.map_or_else(|| (Uuid::new_v4(), random::secret()), |call| derived(runtime, call));
    let session = Session {
        id,
        user_id: account.id,
        generation: account.generation,
        signed_in_at: runtime.now(),
        method: first.method.clone(),
        device_id: first.device_id.clone(),
        user_agent: caller.user_agent.clone(),
        refreshed_at: None,
    };
    let audit = accounts.audit(&format!("sign_in_{}", first.method.amr.join("_")), account.id, caller);
    NewTokens {
        tokens: first_tokens(runtime, account, &session, &secret, first),
        writes: vec![store_token(runtime, &session, &secret), sessions::create(&session), audit],
    }
}

/// The tokens of the sign-in that the same call made, while its refresh token is unused.
pub async fn again(
    accounts: &Accounts,
    first: &FirstFactor,
    idempotency: Option<&Idempotency>,
) -> Result<Tokens, Error> {
    let runtime = &accounts.runtime;
    let (id, secret) = derived(runtime, idempotency.ok_or(Error::InvalidToken)?);
    let (session_key, token_key) = (keys::session(id), keys::refresh_token(id, &secret));
    let items = accounts.store.read([session_key.clone(), token_key.clone()]).await?;
    let is_unused = items.get::<RefreshToken>(&token_key)?.is_some_and(|token| token.used_at.is_none());
    let session: Session = items.get(&session_key)?.filter(|_| is_unused).ok_or(Error::InvalidToken)?;
    let account =
        accounts.get(session.user_id).await?.filter(|account| session.is_live(account, runtime.now()));
    Ok(first_tokens(runtime, &account.ok_or(Error::InvalidToken)?, &session, &secret, first))
}

fn derived(runtime: &Runtime, call: &Idempotency) -> (Uuid, String) {
    let seed = BASE64_URL_SAFE_NO_PAD.decode(call.secret(&runtime.keyring, "session")).unwrap_or_default();
    let id = uuid::Builder::from_random_bytes(seed.first_chunk().copied().unwrap_or_default()).into_uuid();
    (id, call.secret(&runtime.keyring, "refresh token"))
}

fn first_tokens(
    runtime: &Runtime,
    account: &Account,
    session: &Session,
    secret: &str,
    first: &FirstFactor,
) -> Tokens {
    let proved: Option<&Target> = account.targets().find(|target| target.is_phone() == first.by_phone);
    let device = session.device_id.clone().map(|id| Device { id, issued_at: session.signed_in_at });
    let device_token = device.zip(proved).map(|(device, target)| device.token(&runtime.keyring, target));
    Tokens { device_token, ..issue(runtime, account, session, secret) }
}

pub fn store_token(runtime: &Runtime, session: &Session, secret: &str) -> Write {
    let expires_at = runtime.now().plus(IDLE_LIFETIME).min(session.ends_at());
    sessions::add_token(keys::refresh_token(session.id, secret), expires_at)
}

/// `secret` is the refresh token's.
pub fn issue(runtime: &Runtime, account: &Account, session: &Session, secret: &str) -> Tokens {
    let mut claims = json!({
        "sub": account.id,
        "role": "authenticated",
        "sid": session.id,
        "auth_time": session.signed_in_at.epoch_seconds(),
        "amr": session.method.amr,
        "app_metadata": {"provider": session.method.provider},
        "user_metadata": {"telegram_id": account.telegram_id},
    });
    for target in account.targets() {
        claims[target.field()] = json!(target.address());
    }
    Tokens {
        access_token: runtime.sign_access_token(ACCESS_AUDIENCE, ACCESS_LIFETIME, claims),
        refresh_token: Some(format!("{}.{secret}", session.id.simple())),
        expires_in: ACCESS_LIFETIME,
        user: account.user(),
        device_token: None,
        trusted_device: None,
    }
}

/// A refresh token's session and secret.
pub fn parse(refresh_token: &str) -> Result<(Uuid, &str), Error> {
    let (session, secret) = refresh_token.trim().split_once('.').ok_or(Error::InvalidToken)?;
    Ok((session.parse().map_err(|_| Error::InvalidToken)?, secret))
}
