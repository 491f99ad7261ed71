//! Sessions and their refresh tokens.

use uuid::Uuid;

use account_rules::session::{REUSE_GRACE, RefreshToken, Session};
use rules::time::Timestamp;
use store::{Key, Write};

use super::keys;

pub fn create(session: &Session) -> Write {
    Write::put(keys::session(session.id), session).kept_until(session.ends_at())
}

/// Ends the whole family: its tokens are worth nothing without this item.
pub fn end(id: Uuid) -> Write {
    Write::delete(keys::session(id))
}

pub fn still_there(id: Uuid) -> Write {
    Write::check(keys::session(id)).when_present()
}

/// Lets one session outlive the voiding of the account's others.
pub fn carry_over(id: Uuid, generation: u32) -> Write {
    Write::update(keys::session(id)).when_present().with("generation", generation)
}

/// A used token is kept until it would have expired, so that its reuse is noticed.
pub fn add_token(key: Key, expires_at: Timestamp) -> Write {
    Write::put(key, &RefreshToken { expires_at, used_at: None }).kept_until(expires_at)
}

/// The grace runs from the first use, and a second use does not renew it.
pub fn use_token(key: Key, now: Timestamp) -> Write {
    Write::update(key)
        .when("#expiresAt > :now")
        .when("attribute_not_exists(#usedAt) OR #usedAt >= :grace")
        .set("#usedAt = if_not_exists(#usedAt, :now)")
        .value(":now", now)
        .value(":grace", now.minus(REUSE_GRACE))
}
