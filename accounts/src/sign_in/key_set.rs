//! A provider's public keys, kept for as long as it says.

use delivery::https;
use jsonwebtoken::DecodingKey;
use jsonwebtoken::jwk::Jwk;
use rules::Error;
use rules::history::{Failure, FailureKind};
use rules::time::{DAY, HOUR, Timestamp};
use runtime::log;
use tokio::sync::Mutex;

/// Anyone can name an unknown key, so that fetches no more often than this, in seconds.
const PAUSE_FOR_UNKNOWN: u32 = 30;
const PAUSE_AFTER_FAILURE: u32 = 5;

pub struct KeySet {
    url: String,
    kept: Mutex<Kept>,
}

#[derive(Default)]
struct Kept {
    keys: Vec<Jwk>,
    fetched_at: Option<Timestamp>,
    fresh_until: Timestamp,
    next_for_unknown: Timestamp,
}

impl KeySet {
    pub fn new(url: &str) -> Self {
        Self { url: url.to_owned(), kept: Mutex::default() }
    }

    /// While the provider is down, keys up to a day old still serve.
    pub async fn key(&self, id: &str, now: Timestamp) -> Result<DecodingKey, Error> {
        let mut kept = self.kept.lock().await;
        let find =
            |kept: &Kept| kept.keys.iter().find(|key| key.common.key_id.as_deref() == Some(id)).cloned();
        let is_stale = kept.fresh_until <= now;
        if is_stale || (find(&kept).is_none() && kept.next_for_unknown <= now) {
            if !is_stale {
                kept.next_for_unknown = now.plus(PAUSE_FOR_UNKNOWN);
            }
            match self.fetch().await {
                Ok((keys, seconds)) => {
                    (kept.keys, kept.fetched_at, kept.fresh_until) = (keys, Some(now), now.plus(seconds))
                }
                Err(failure) => {
                    log::note_fault(format!("an identity provider's keys: {}", failure.detail));
                    kept.fresh_until = kept.fresh_until.max(now.plus(PAUSE_AFTER_FAILURE));
                }
            }
        }
        if kept.fetched_at.is_none_or(|at| at.plus(DAY) < now) {
            return Err(Error::Unavailable);
        }
        find(&kept).and_then(|key| DecodingKey::from_jwk(&key).ok()).ok_or(Error::InvalidToken)
    }

    async fn fetch(&self) -> Result<(Vec<Jwk>, u32), Failure> {
        let answer = https::exchange(https::get(&self.url)?).await?;
        let seconds = answer.max_age.unwrap_or(HOUR).clamp(PAUSE_FOR_UNKNOWN, DAY);
        let body = answer.accepted("/code", |_| FailureKind::Declined)?;
        let keys = body["keys"].as_array().ok_or(Failure::new(FailureKind::Declined, "no keys"))?;
        Ok((keys.iter().filter_map(|key| serde_json::from_value(key.clone()).ok()).collect(), seconds))
    }
}
