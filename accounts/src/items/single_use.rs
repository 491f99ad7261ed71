//! Marks that a ticket or an ID token has been used, kept for as long as it would otherwise work.

use rules::digest::fingerprint;
use rules::time::{HOUR, MINUTE, Timestamp};
use serde::{Deserialize, Serialize};
use store::{Key, Store, StoreError, Write};

/// As long as a proof lasts. An ID token lasts an hour, and each late repeat would start another sign-in.
const REPEATS_FOR: u32 = 5 * MINUTE;

#[derive(Serialize, Deserialize)]
struct Used {
    /// The mark of the call that used it, if that had an `Idempotency-Key`.
    by: Option<String>,
    #[serde(default)]
    at: Timestamp,
}

pub enum Status {
    Unused,
    /// At this time, which is recent enough for a repeat.
    UsedByThisCall(Timestamp),
    Used,
}

pub struct SingleUse {
    key: Key,
    mark: Option<String>,
    now: Timestamp,
    repeats_for: u32,
}

impl SingleUse {
    pub fn new(what: &str, mark: Option<String>, now: Timestamp) -> Self {
        Self {
            key: Key::new(format!("USED#{}", fingerprint(&[what])), "-"),
            mark,
            now,
            repeats_for: REPEATS_FOR,
        }
    }

    pub fn repeating_for(self, seconds: u32) -> Self {
        Self { repeats_for: seconds, ..self }
    }

    pub async fn status(&self, store: &Store) -> Result<Status, StoreError> {
        Ok(match store.get::<Used>(&self.key).await? {
            None => Status::Unused,
            Some(Used { by: by @ Some(_), at })
                if by == self.mark && self.now < at.plus(self.repeats_for) =>
            {
                Status::UsedByThisCall(at)
            }
            Some(_) => Status::Used,
        })
    }

    pub fn spend(&self, expires_at: Timestamp) -> Write {
        Write::put(self.key.clone(), &Used { by: self.mark.clone(), at: self.now })
            .when_absent()
            .kept_until(expires_at.max(self.now.plus(self.repeats_for)).plus(HOUR))
    }

    /// The time that `spend` records.
    pub fn at(&self) -> Timestamp {
        self.now
    }

    pub fn give_back(&self) -> Write {
        Write::delete(self.key.clone())
    }
}
