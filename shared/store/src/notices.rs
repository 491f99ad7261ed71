//! When a target was last sent a notice, so that the repeats which were waiting then need not go.

use rules::notice::Notice;
use rules::time::{DAY, Timestamp};

use crate::{Items, Key, StoreError, Write};

const SENT_AT: &str = "sentAt";

pub fn key(notice: &Notice) -> Key {
    Key::counter("told", &notice.words())
}

/// It is kept for as long as a job can wait.
pub fn mark_sent(notice: &Notice, at: Timestamp) -> Write {
    Write::update(key(notice)).with(SENT_AT, at).kept_until(at.plus(2 * DAY))
}

/// Whether the same words went to the same target at `since` or later.
pub fn was_sent_since(read: &Items, notice: &Notice, since: Timestamp) -> Result<bool, StoreError> {
    Ok(read.numbers(&key(notice))?.get(SENT_AT).is_some_and(|at| *at >= since.0))
}
