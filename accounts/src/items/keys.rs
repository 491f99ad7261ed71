//! The keys of the accounts' items.

use account_rules::factors::Identity;
use account_rules::session::Session;
use rules::digest::fingerprint;
use rules::target::Target;
use store::Key;
use uuid::Uuid;

pub fn account(id: Uuid) -> Key {
    Key::of_user(id, "-")
}

pub fn factors(id: Uuid) -> Key {
    Key::of_user(id, "FACTORS")
}

pub fn lineage(id: Uuid) -> Key {
    Key::of_user(id, "LINEAGE")
}

pub fn profile(id: Uuid) -> Key {
    Key::of_user(id, "PROFILE")
}

/// The ids of the accounts among `keys`.
pub fn accounts_among(keys: &[Key]) -> impl Iterator<Item = Uuid> {
    keys.iter().filter_map(|key| Some(key.user()?.0).filter(|id| *key == account(*id)))
}

/// How far the search for accounts that are not listed has got.
pub fn census() -> Key {
    Key::new("CENSUS#users", "-")
}

/// Wrong codes from an authenticator app, across all tickets.
pub fn app_guesses(id: Uuid) -> Key {
    Key::of_user(id, "GUESSES")
}

pub fn passkey_holder(credential_id: &str) -> Key {
    Key::new(format!("PASSKEY#{}", fingerprint(&[credential_id])), "HOLDER")
}

pub fn identity_holder(Identity { provider, subject }: &Identity) -> Key {
    Key::new(format!("IDENTITY#{}", fingerprint(&[provider.into(), subject])), "HOLDER")
}

/// Names the account that has this target.
pub fn holder(target: &Target) -> Key {
    Key::of_target(target, "HOLDER")
}

/// Says when the account that `holder` named gave it up.
pub fn release(holder: &Key) -> Key {
    Key::new(format!("RELEASED#{}", fingerprint(&[holder.partition()])), "-")
}

pub fn registrations(target: &Target) -> Key {
    Key::of_target(target, "REGISTRATIONS")
}

/// Says that the address has had a registration, long after that has gone.
pub fn registered_before(target: &Target) -> Key {
    Key::of_target(target, "REGISTERED")
}

pub fn session(id: Uuid) -> Key {
    Key::new(format!("SESSION#{id}"), "-")
}

/// Not where a first-party session is, so that no route of ours, in any release, takes it for one.
pub fn client_session(id: Uuid) -> Key {
    Key::new(format!("SESSION#{id}"), "CLIENT")
}

pub fn session_of(session: &Session) -> Key {
    if session.client.is_some() { client_session(session.id) } else { self::session(session.id) }
}

/// The code that starts the client's session with this id.
pub fn code(session: Uuid) -> Key {
    Key::new(format!("SESSION#{session}"), "CODE")
}

/// There while the browser is signed in. Its clients' sessions hold only while it is.
pub fn browser(session: &Session) -> Key {
    Key::new(format!("SESSION#{}", session.browser_id()), "BROWSER")
}

/// Only the token's hash is stored. It has 256 random bits, so the hash needs no key.
pub fn refresh_token(session: Uuid, secret: &str) -> Key {
    hashed_refresh_token(session, &fingerprint(&[secret]))
}

pub fn hashed_refresh_token(session: Uuid, hash: &str) -> Key {
    Key::new(format!("SESSION#{session}"), format!("TOKEN#{hash}"))
}

pub fn telegram_holder(telegram_id: i64) -> Key {
    Key::of_telegram_user(telegram_id, "HOLDER")
}

pub fn chat(telegram_id: i64) -> Key {
    Key::of_telegram_user(telegram_id, "CHAT")
}

pub fn pace(telegram_id: i64) -> Key {
    Key::of_telegram_user(telegram_id, "PACE")
}

pub fn telegram_update(telegram_id: i64, update_id: i64) -> Key {
    Key::of_telegram_user(telegram_id, &format!("UPDATE#{update_id}"))
}
