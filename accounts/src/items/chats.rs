//! Conversations with the Telegram bot.

use account_rules::chat::{Chat, Pace, Step};
use rules::time::{DAY, Timestamp};
use serde::Deserialize;
use store::{Items, Key, StoreError, Write};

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

/// Longer than the function's time-out, so that two processes never answer one update.
const ANSWERED_WITHIN: u32 = 30;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Claim {
    ttl: i64,
    /// Set while the update is being answered. If it is still set after this time, that process died.
    answering_until: Option<Timestamp>,
}

pub enum Update {
    Unanswered,
    BeingAnswered,
    Answered,
}

pub fn update_in(items: &Items, key: &Key, now: Timestamp) -> Result<Update, StoreError> {
    Ok(match items.get::<Claim>(key)?.filter(|claim| claim.ttl >= now.epoch_seconds()) {
        Some(Claim { answering_until: None, .. }) => Update::Answered,
        Some(Claim { answering_until: Some(until), .. }) if until > now => Update::BeingAnswered,
        _ => Update::Unanswered,
    })
}

/// Refused unless the update is unanswered. Telegram repeats one for a day at most.
pub fn claim_update(key: Key, needs_answer: bool, now: Timestamp) -> Write {
    let write = Write::update(key)
        .when("attribute_not_exists(#pk) OR #ttl < :seconds OR #answeringUntil <= :now")
        .value(":seconds", now.epoch_seconds())
        .value(":now", now)
        .kept_until(now.plus(2 * DAY));
    if needs_answer {
        write.with("answeringUntil", now.plus(ANSWERED_WITHIN))
    } else {
        write.remove("#answeringUntil")
    }
}

pub fn mark_answered(key: Key) -> Write {
    Write::update(key).when_present().remove("#answeringUntil")
}
