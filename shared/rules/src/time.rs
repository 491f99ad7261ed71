//! Time as a value.

use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use time::OffsetDateTime;

pub const MINUTE: u32 = 60;
pub const HOUR: u32 = 60 * MINUTE;
pub const DAY: u32 = 24 * HOUR;

/// Milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Timestamp(pub i64);

impl Timestamp {
    pub fn plus(self, seconds: u32) -> Self {
        Self(self.0 + i64::from(seconds) * 1000)
    }

    pub fn minus(self, seconds: u32) -> Self {
        Self(self.0 - i64::from(seconds) * 1000)
    }

    /// Rounded up, so that a caller who waits this long is never early.
    pub fn seconds_until(self, later: Self) -> u32 {
        u32::try_from(((later.0 - self.0).max(0) + 999) / 1000).unwrap_or(u32::MAX)
    }

    pub fn epoch_seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// RFC 3339 in UTC, with milliseconds.
    pub fn rfc3339(self) -> String {
        let at =
            OffsetDateTime::from_unix_timestamp(self.epoch_seconds()).unwrap_or(OffsetDateTime::UNIX_EPOCH);
        let (hour, minute, second) = at.to_hms();
        format!("{}T{hour:02}:{minute:02}:{second:02}.{:03}Z", at.date(), self.0.rem_euclid(1000))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let elapsed = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        Self(i64::try_from(elapsed.as_millis()).unwrap_or(i64::MAX))
    }
}
