//! Conversations with the Telegram bot.

use account_rules::chat::{Chat, Pace, Step};
use rules::time::{DAY, Timestamp};
use store::{Key, Write};

use super::keys;

/// One that names a target goes when that target's history is erased.
pub fn save(telegram_id: i64, chat: &Chat, now: Timestamp) -> Write {
    let write = Write::merge(keys::chat(telegram_id), chat).kept_until(chat.expires_at);
    match &chat.step {
        Step::CodeSent { target, .. } => write.owned_by(&Key::target_state(target), "CHAT", now),
        _ => write.owned_by_nobody(),
    }
}

pub fn forget(telegram_id: i64) -> Write {
    Write::delete(keys::chat(telegram_id))
}

pub fn save_pace(telegram_id: i64, pace: &mut Pace, now: Timestamp) -> Write {
    let read = std::mem::replace(&mut pace.revision, runtime::random::id());
    Write::replace(keys::pace(telegram_id), pace, &pace.as_read, &[])
        .when_at_revision(&read)
        .kept_until(now.plus(DAY))
}

/// Refused for an update that was seen before. Telegram repeats one for a day at most.
pub fn claim_update(key: Key, now: Timestamp) -> Write {
    let kept_until = now.plus(2 * DAY);
    Write::update(key)
        .when("attribute_not_exists(#pk) OR #ttl < :now")
        .value(":now", now.epoch_seconds())
        .kept_until(kept_until)
}
