//! Marks that a ticket or an ID token has been used, kept for as long as it would otherwise work.

use rules::digest::fingerprint;
use rules::time::{HOUR, Timestamp};
use serde::{Deserialize, Serialize};
use store::{Key, Store, StoreError, Write};

#[derive(Serialize, Deserialize)]
struct Used {
    /// The mark of the call that used it, if that had an `Idempotency-Key`.
    by: Option<String>,
}

pub enum Status {
    Unused,
    UsedByThisCall,
    Used,
}

pub struct SingleUse {
    key: Key,
    mark: Option<String>,
}

impl SingleUse {
    pub fn new(what: &str, mark: Option<String>) -> Self {
        Self { key: Key::new(format!("USED#{}", fingerprint(&[what])), "-"), mark }
    }

    pub async fn status(&self, store: &Store) -> Result<Status, StoreError> {
        Ok(match store.get::<Used>(&self.key).await? {
            None => Status::Unused,
            Some(used) if used.by.is_some() && used.by == self.mark => Status::UsedByThisCall,
            Some(_) => Status::Used,
        })
    }

    pub fn spend(&self, expires_at: Timestamp) -> Write {
        Write::put(self.key.clone(), &Used { by: self.mark.clone() })
            .when_absent()
            .kept_until(expires_at.plus(HOUR))
    }
}
