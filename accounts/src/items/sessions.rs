//! Sessions and their refresh tokens.

use account_rules::account::Account;
use account_rules::session::{IDLE_LIFETIME, REUSE_GRACE, RefreshToken, Session};
use rules::digest::fingerprint;
use rules::time::Timestamp;
use store::{Key, Store, StoreError, Write};
use uuid::Uuid;

use super::keys;

pub fn create(session: &Session) -> Write {
    listed(Write::put(keys::session_of(session), session), session).kept_until(session.ends_at())
}

/// Ends the whole family: its tokens are worth nothing without this item.
pub fn end(session: &Session) -> Vec<Write> {
    let clients = session.client.is_none().then(|| Write::delete(keys::browser(session)));
    clients.into_iter().chain([Write::delete(keys::session_of(session))]).collect()
}

/// For a sign-in that another takes the place of. The clients that it served go on.
pub fn replace(id: Uuid) -> Write {
    Write::delete(keys::session(id)).when_present()
}

/// Whether it came from no browser's sign-in, or from one that has not been ended.
pub async fn has_its_browser(store: &Store, session: &Session) -> Result<bool, StoreError> {
    Ok(session.client.is_none() || !store.read([keys::browser(session)]).await?.is_empty())
}

/// It also lists a session that an earlier release made.
pub fn still_there(session: &Session, now: Timestamp) -> Write {
    listed(Write::update(keys::session_of(session)).when_present().with("refreshedAt", now), session)
}

fn listed(write: Write, session: &Session) -> Write {
    write.owned_by(&keys::account(session.user_id), "SESSION", session.signed_in_at)
}

/// Lets one session outlive the change that `account` has just undergone.
pub fn carry_over(id: Uuid, account: &Account) -> Write {
    Write::update(keys::session(id))
        .when_present()
        .with("generation", account.generation())
        .with("changes", account.factors.changes)
}

/// A used token is kept until it would have expired, so that its reuse is noticed.
pub fn add_token(session: &Session, secret: &str, now: Timestamp) -> Write {
    let (key, expires_at) =
        (keys::refresh_token(session.id, secret), now.plus(IDLE_LIFETIME).min(session.ends_at()));
    Write::put(key, &RefreshToken { expires_at, ..RefreshToken::default() }).kept_until(expires_at)
}

pub fn use_token(key: Key, mark: Option<&str>, now: Timestamp) -> Write {
    unexpired(key, now).when("attribute_not_exists(#usedAt)").with("usedAt", now).with("usedWith", mark)
}

/// A second tab's use. The grace runs from the first use, and this does not renew it.
/// `secret` is the new token's, if it is to be listed.
pub fn fork_token(key: Key, secret: Option<&str>, now: Timestamp) -> Write {
    unexpired(key, now)
        .when("#usedAt >= :grace")
        .value(":grace", now.minus(REUSE_GRACE))
        .set("#forks = list_append(if_not_exists(#forks, :none), :fork)")
        .value(":none", Vec::<String>::new())
        .value(":fork", Vec::from_iter(secret.map(|secret| fingerprint(&[secret]))))
}

fn unexpired(key: Key, now: Timestamp) -> Write {
    Write::update(key).when("#expiresAt > :now").value(":now", now)
}
