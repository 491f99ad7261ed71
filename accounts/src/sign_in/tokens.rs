//! Access tokens and refresh tokens.

use account_rules::account::{Account, User};
use account_rules::session::{ACCESS_AUDIENCE, ACCESS_LIFETIME, IDLE_LIFETIME, Method, Session};
use rules::Error;
use rules::history::Caller;
use runtime::{Runtime, random};
use serde::Serialize;
use serde_json::json;
use store::{Key, Write};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::items::{keys, sessions};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tokens {
    /// An ES256 JWT.
    access_token: String,
    /// Absent if it travels as a cookie.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub refresh_token: Option<String>,
    /// The access token's lifetime, in seconds.
    expires_in: u32,
    user: User,
}

/// Tokens, and the writes without which they are worth nothing.
pub struct NewTokens {
    pub tokens: Tokens,
    pub writes: Vec<Write>,
}

pub fn start_session(accounts: &Accounts, account: &Account, method: Method, caller: &Caller) -> NewTokens {
    let action = format!("sign_in_{}", method.amr.join("_"));
    let session = Session {
        id: Uuid::new_v4(),
        user_id: account.id,
        generation: account.generation,
        signed_in_at: accounts.runtime.now(),
        method,
    };
    let mut new = issue(&accounts.runtime, account, &session);
    new.writes.extend([sessions::create(&session), accounts.audit(&action, account.id, caller)]);
    new
}

pub fn issue(runtime: &Runtime, account: &Account, session: &Session) -> NewTokens {
    let mut claims = json!({
        "sub": account.id,
        "sid": session.id,
        "auth_time": session.signed_in_at.epoch_seconds(),
        "amr": session.method.amr,
        "app_metadata": {"provider": session.method.provider},
        "user_metadata": {"telegram_id": account.telegram_id},
    });
    for target in account.targets() {
        claims[target.field()] = json!(target.address());
    }
    let (secret, expires_at) = (random::secret(), runtime.now().plus(IDLE_LIFETIME).min(session.ends_at()));
    let tokens = Tokens {
        access_token: runtime.sign_token(ACCESS_AUDIENCE, ACCESS_LIFETIME, claims),
        refresh_token: Some(format!("{}.{secret}", session.id.simple())),
        expires_in: ACCESS_LIFETIME,
        user: account.user(),
    };
    NewTokens {
        tokens,
        writes: vec![sessions::add_token(keys::refresh_token(session.id, &secret), expires_at)],
    }
}

/// A refresh token's session, and the key under which the token is stored if it is real.
pub fn locate(refresh_token: &str) -> Result<(Uuid, Key), Error> {
    let (session, secret) = refresh_token.trim().split_once('.').ok_or(Error::InvalidToken)?;
    let session = session.parse().map_err(|_| Error::InvalidToken)?;
    Ok((session, keys::refresh_token(session, secret)))
}
