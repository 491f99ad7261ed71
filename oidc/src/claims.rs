//! What a client is told of a person, and the tokens that carry it.

use accounts::account::Account;
use accounts::client::Scope;
use accounts::session::{ACCESS_AUDIENCE, Session};
use accounts::sign_in::access_claims;
use rules::time::Timestamp;
use runtime::Runtime;
use serde::Deserialize;
use serde_json::{Value, json};
use uuid::Uuid;

/// What an ID token of ours says, when a client gives it back.
#[derive(Deserialize)]
pub struct Hint {
    pub sub: Uuid,
    pub aud: String,
    pub sid: Uuid,
}

/// What a client's access token says.
#[derive(Deserialize)]
pub struct Access {
    pub sid: Uuid,
    pub client_id: String,
    pub scope: String,
}

impl Hint {
    /// It may have expired, since it only says whom the client means.
    pub fn read(runtime: &Runtime, token: &str) -> Option<Self> {
        let read = |id: &String| runtime.keyring.read(token, runtime.issuer(), id, Timestamp::default()).ok();
        runtime.settings.clients.keys().find_map(read)
    }
}

impl Access {
    pub fn read(runtime: &Runtime, token: &str) -> Option<Self> {
        runtime
            .read_token::<Self>(token, ACCESS_AUDIENCE)
            .ok()
            .filter(|it| runtime.settings.clients.contains_key(&it.client_id))
    }
}

/// The claims that `scopes` cover, less those that the account lacks.
pub fn of_person(account: &Account, scopes: &[Scope]) -> Value {
    let mut claims = json!({"sub": account.id});
    let mut put = |name: &str, value: Value| {
        if !value.is_null() {
            claims[name] = value;
        }
    };
    for target in account.targets() {
        let (scope, name) =
            if target.is_phone() { (Scope::Phone, "phone_number") } else { (Scope::Email, "email") };
        if scopes.contains(&scope) {
            put(name, json!(target.address()));
            put(&format!("{name}_verified"), json!(true));
        }
    }
    if scopes.contains(&Scope::Profile) {
        put("name", json!(account.nickname));
        put("nickname", json!(account.nickname));
        put("locale", json!(account.profile.locale));
        put("updated_at", json!(account.profile.updated_at.unwrap_or(account.created_at).epoch_seconds()));
        put("app_metadata", json!(account.profile.app_metadata.object()));
    }
    claims
}

/// `None` if there is no RSA key.
pub fn id_token(
    runtime: &Runtime,
    account: &Account,
    session: &Session,
    client_id: &str,
    scopes: &[Scope],
    nonce: Option<&str>,
) -> Option<String> {
    let mut claims = of_person(account, scopes);
    claims["sid"] = json!(session.id);
    claims["auth_time"] = json!(session.signed_in_at.epoch_seconds());
    claims["amr"] = json!(session.method.amr);
    if let Some(nonce) = nonce {
        claims["nonce"] = json!(nonce);
    }
    runtime.sign_id_token(client_id, runtime.settings.accounts.access_token_seconds, claims)
}

/// The team's APIs check it as they do any access token. Our own routes find no sign-in of the account's by its `sid`.
pub fn access_token(
    runtime: &Runtime,
    account: &Account,
    session: &Session,
    client_id: &str,
    scopes: &[Scope],
) -> String {
    let mut claims = access_claims(account, session);
    for (scope, name) in [(Scope::Email, "email"), (Scope::Phone, "phone"), (Scope::Profile, "user_metadata")]
    {
        if !scopes.contains(&scope) {
            claims.remove(name);
        }
    }
    claims.extend([
        ("client_id".to_owned(), json!(client_id)),
        ("scope".to_owned(), json!(Scope::text(scopes))),
    ]);
    runtime.sign_access_token(ACCESS_AUDIENCE, runtime.settings.accounts.access_token_seconds, claims.into())
}
