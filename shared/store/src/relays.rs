//! How many relayed codes have been reported as entered, by the UTC day.

use rules::pumping::period;
use rules::time::{DAY, Timestamp};

use crate::stream::Additions;
use crate::{Key, Store, StoreError};

const COUNT: &str = "count";

fn key(at: Timestamp) -> Key {
    Key::new(format!("REPORTS#{}", period(at, DAY)), "-")
}

pub fn count_report(additions: &mut Additions, at: Timestamp) {
    additions.add(key(at), COUNT.to_owned(), 1, at.plus(2 * DAY));
}

impl Store {
    /// Today's and yesterday's.
    pub async fn recent_reports(&self, now: Timestamp) -> Result<i64, StoreError> {
        let keys = [key(now), key(now.minus(DAY))];
        let read = self.read(keys.clone()).await?;
        keys.iter().map(|key| Ok(read.numbers(key)?.get(COUNT).copied().unwrap_or(0))).sum()
    }
}
