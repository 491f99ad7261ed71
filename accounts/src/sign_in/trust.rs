//! The token by which a remembered device skips the second factor.

use account_rules::account::Account;
use account_rules::endings::Held;
use account_rules::session::Session;
use rules::Error;
use rules::time::{DAY, Timestamp};
use runtime::Runtime;
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

const AUDIENCE: &str = "trusted_device";
const LIFETIME: u32 = 30 * DAY;

#[derive(Serialize, Deserialize)]
struct Trust {
    sub: Uuid,
    stamp: String,
    /// The tokens that have none share the empty one.
    #[serde(default)]
    id: String,
}

pub fn sign(runtime: &Runtime, account: &Account, id: &str) -> String {
    let trust = Trust { sub: account.id, stamp: account.stamp(), id: id.to_owned() };
    runtime.sign_token(AUDIENCE, LIFETIME, json!(trust))
}

/// Whether the trust that `session` was given, or was let in by, may still hold. The token is not stored, so this errs towards yes.
pub fn may_last(account: &Account, session: &Session, now: Timestamp) -> bool {
    let (stamp, since) = (account.stamp(), session.signed_in_at);
    since >= account.changed_at()
        && since.plus(LIFETIME) > now
        && session
            .trust
            .as_deref()
            .is_some_and(|id| account.holds(Held::TrustedDevice { stamp: &stamp, id }, now))
}

/// Gives its id.
pub fn check(runtime: &Runtime, account: &Account, token: &str) -> Result<String, Error> {
    let Trust { sub, stamp, id } = runtime.read_token(token, AUDIENCE)?;
    let holds =
        sub == account.id && account.holds(Held::TrustedDevice { stamp: &stamp, id: &id }, runtime.now());
    if holds { Ok(id) } else { Err(Error::InvalidToken) }
}
