//! One sign-in, and the family of refresh tokens that keeps it going.

use rules::time::{DAY, HOUR, MINUTE, Timestamp};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::account::{Account, AuthProvider};

pub const ACCESS_AUDIENCE: &str = "authenticated";
pub const ACCESS_LIFETIME: u32 = HOUR;
pub const FRESH_FOR: u32 = 10 * MINUTE;
pub const IDLE_LIFETIME: u32 = 30 * DAY;
const WHOLE_LIFETIME: u32 = 180 * DAY;
/// A refresh token works again for this long, since two tabs may send it at once.
pub const REUSE_GRACE: u32 = 10;
/// And for this long while nobody has used what it gave, since that reply may have been lost.
const REPEAT_GRACE: u32 = MINUTE;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Session {
    pub id: Uuid,
    pub user_id: Uuid,
    pub generation: u32,
    pub signed_in_at: Timestamp,
    pub method: Method,
    /// The id in the device token that came with it.
    #[serde(default)]
    pub device_id: Option<String>,
    #[serde(default)]
    pub user_agent: Option<String>,
    #[serde(default)]
    pub refreshed_at: Option<Timestamp>,
}

/// How someone signed in.
#[derive(Clone, Serialize, Deserialize)]
pub struct Method {
    pub provider: AuthProvider,
    /// The `amr` claim: how the first factor was passed, then any second one and `mfa`.
    pub amr: Vec<String>,
}

/// Stored under its hash.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RefreshToken {
    pub expires_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub used_at: Option<Timestamp>,
    /// The mark of its first use, if that had an `Idempotency-Key`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub used_with: Option<String>,
    /// The hashes of the tokens that other tabs got for it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub forks: Vec<String>,
}

impl Session {
    pub fn ends_at(&self) -> Timestamp {
        self.signed_in_at.plus(WHOLE_LIFETIME)
    }

    pub fn is_live(&self, account: &Account, now: Timestamp) -> bool {
        self.user_id == account.id
            && self.generation == account.generation
            && !account.disabled
            && self.ends_at() > now
    }
}

impl RefreshToken {
    pub fn is_past_grace(&self, now: Timestamp) -> bool {
        self.used_at.is_some_and(|used_at| used_at.plus(REUSE_GRACE) < now)
    }

    pub fn was_used_with(&self, mark: Option<&str>) -> bool {
        mark.is_some() && self.used_with.as_deref() == mark
    }

    /// Whether a use now can be the repeat of a call whose reply was lost.
    pub fn may_be_repeated(&self, mark: Option<&str>, now: Timestamp) -> bool {
        self.was_used_with(mark) || self.used_at.is_some_and(|used_at| used_at.plus(REPEAT_GRACE) >= now)
    }
}
