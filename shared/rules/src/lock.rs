//! The failure lock: wrong codes in a row for one target, across all of its challenges.

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::time::{DAY, HOUR, Timestamp};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Lock {
    pub failures: u32,
    pub locked_until: Timestamp,
    /// When the count clears, if nothing more fails: a day after the last failure or the lock's end.
    pub forgiven_at: Timestamp,
}

impl Lock {
    pub fn check(&self, now: Timestamp) -> Result<(), Error> {
        if self.locked_until > now {
            return Err(Error::Locked { retry_after: now.seconds_until(self.locked_until) });
        }
        Ok(())
    }

    pub fn at(self, now: Timestamp) -> Self {
        if self.forgiven_at <= now { Self::default() } else { self }
    }

    /// The failure that reaches `threshold` locks for an hour. Each one after it locks for twice as long, up to a day.
    pub fn after_failure(self, threshold: u32, now: Timestamp) -> Self {
        let failures = self.at(now).failures + 1;
        let seconds = failures.checked_sub(threshold).map(|beyond| (HOUR << beyond.min(5)).min(DAY));
        Self {
            failures,
            locked_until: seconds.map_or(Timestamp::default(), |seconds| now.plus(seconds)),
            forgiven_at: now.plus(seconds.unwrap_or(0) + DAY),
        }
    }
}
