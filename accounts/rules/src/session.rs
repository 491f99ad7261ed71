//! One sign-in, and the family of refresh tokens that keeps it going.

use rules::time::{DAY, MINUTE, Timestamp};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::client::ForClient;
use crate::method::Method;
use crate::ways_in::{Kind, Source, WayIn};

pub const ACCESS_AUDIENCE: &str = "authenticated";
const FRESH_FOR: u32 = 10 * MINUTE;
pub const IDLE_LIFETIME: u32 = 30 * DAY;
pub(crate) const WHOLE_LIFETIME: u32 = 180 * DAY;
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
    /// Its first factor. Where this is absent, `method` still tells the kind.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub way_in: Option<WayIn>,
    /// The account's `Factors::changes` when it began, or when a change last spared it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub changes: Option<u32>,
    /// When the password alone vouched for its way in, if it passed nothing else.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub password_at: Option<Timestamp>,
    /// The id of the trusted device that it was given, or was let in by.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trust: Option<String>,
    /// The browser whose sign-in has served a client. Signing out there ends the clients' sign-ins too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub browser: Option<Uuid>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client: Option<ForClient>,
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
        let latest = self.signed_in_at.plus(WHOLE_LIFETIME);
        self.client.as_ref().and_then(|client| client.until).map_or(latest, |until| until.min(latest))
    }

    /// A browser is named after its first sign-in, and keeps that name when another takes that one's place.
    pub fn browser_id(&self) -> Uuid {
        self.browser.unwrap_or(self.id)
    }

    pub fn client_id(&self) -> Option<&str> {
        self.client.as_ref().map(|client| client.id.as_str())
    }

    /// Whether it may do what a stolen token must not be enough for.
    pub fn is_fresh(&self, now: Timestamp) -> bool {
        self.signed_in_at.plus(FRESH_FOR) > now && !self.method.skipped_second_factor()
    }

    /// The source of a way in that it adds.
    pub fn as_source(&self, now: Timestamp) -> Source {
        let is_password_alone = self.method.kind() == Kind::Password && !self.method.has_second_step();
        Source { password_at: if is_password_alone { Some(now) } else { self.password_at }, target: None }
    }

    pub(crate) fn came_by(&self, way_in: &WayIn) -> bool {
        self.way_in.as_ref().map_or(self.method.kind() == way_in.kind, |own| own == way_in)
    }

    /// A session that names no way in names no trust either. If it was given one, that has the empty id.
    pub(crate) fn trust_id(&self) -> Option<&str> {
        self.trust.as_deref().or((self.way_in.is_none() && self.method.has_second_step()).then_some(""))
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
