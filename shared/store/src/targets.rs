//! Writes to a target's state.

use rules::challenge::Challenge;
use rules::history::Route;
use rules::lock::Lock;
use rules::owner::Quota;
use rules::tally::{self, Window};
use rules::target::Target;
use rules::target_state::TargetState;
use rules::time::{DAY, Timestamp};
use runtime::random;
use serde::{Deserialize, Serialize};

use crate::{Items, Key, StoreError, Write};

/// A code lives a day at most, the lock that it ends in another, and the count clears a day after that.
const LONGEST_MEMORY: u32 = 3 * DAY;

/// Stores `state` whole under a new revision, unless someone has written since it was read.
pub fn replace(target: &Target, state: &mut TargetState, windows: &[Window], now: Timestamp) -> Write {
    let read = std::mem::replace(&mut state.revision, random::id());
    let names = [("slots", "challengeId"), ("replays", "fingerprint")];
    let write = Write::replace(Key::target_state(target), state, &state.as_read, &names)
        .kept_until(now.plus(LONGEST_MEMORY.max(tally::longest(windows))));
    write.when_at_revision(&read).known_by("revision", &state.revision)
}

pub fn mark_barred(target: &Target, by: &Route, now: Timestamp) -> Write {
    let write = Write::update(Key::target_state(target)).when_present().with("revision", random::id());
    write.with("barredBy", (by, now.plus(LONGEST_MEMORY)))
}

const COMPLAINT: &str = "complaint";

/// An address that bounced for good, or whose owner complained.
#[derive(Serialize, Deserialize)]
pub struct Suppression {
    pub reason: String,
    pub until: Timestamp,
}

/// A bounce lasts a year and a complaint 30 days. Refused if that would shorten a suppression.
pub fn suppress(target: &Target, reason: &str, now: Timestamp) -> Write {
    let days = if reason == COMPLAINT { 30 } else { 365 };
    let suppression = Suppression { reason: reason.to_owned(), until: now.plus(days * DAY) };
    Write::merge(Key::suppression(target), &suppression)
        .kept_until(suppression.until)
        .when("attribute_not_exists(#until) OR #until <= :until")
        .value(":until", suppression.until)
}

/// A complaint is about mail that strangers caused, so it does not stop what is `for_owner`. A bounce stops all.
pub fn is_suppressed(
    items: &Items,
    target: &Target,
    for_owner: bool,
    now: Timestamp,
) -> Result<bool, StoreError> {
    let suppression = items.get::<Suppression>(&Key::suppression(target))?;
    Ok(suppression.is_some_and(|it| it.until > now && !(for_owner && it.reason == COMPLAINT)))
}

// The two writes below need no read, which saves a round trip. Neither holds once the target has been locked.
// When one is refused, the caller has the state and goes through `replace`.

pub fn clear_failures(challenge: &Challenge, finished: bool) -> Write {
    let write = set_lock(challenge, Lock::default());
    if finished { finish(write, challenge) } else { write }
}

/// Stores `lock`, unless a failure has been counted already.
pub fn first_failure(challenge: &Challenge, lock: Lock, finished: bool) -> Write {
    let write = set_lock(challenge, lock).when("#locks.#lane.#failures = :zero");
    if finished { finish(write, challenge) } else { write }
}

/// Refused if the slot has moved on to another challenge.
pub fn mark_finished(challenge: &Challenge) -> Write {
    let write = Write::update(Key::target_state(&challenge.purpose.target)).with("revision", random::id());
    finish(write, challenge).when("#slots.#context.#sendId = :sendId")
}

/// Field by field, so that those which a later release added stay.
fn set_lock(challenge: &Challenge, lock: Lock) -> Write {
    let (locks, whose) = match challenge.quota() {
        Quota::Lane(lane) => ("locks", lane.into()),
        Quota::Device(id) => ("deviceLocks", id),
    };
    Write::update(Key::target_state(&challenge.purpose.target))
        .name("#locks", locks)
        .name("#lane", whose)
        .when("#locks.#lane.#lockedUntil = :zero")
        .value(":zero", 0)
        .set("#locks.#lane.#failures = :failures, #locks.#lane.#lockedUntil = :until, #locks.#lane.#forgivenAt = :forgiven")
        .value(":failures", lock.failures)
        .value(":until", lock.locked_until)
        .value(":forgiven", lock.forgiven_at)
        .with("revision", random::id())
}

fn finish(write: Write, challenge: &Challenge) -> Write {
    write
        .set("#finished.#context = :sendId")
        .name("#context", &challenge.slot_name())
        .value(":sendId", challenge.latest_send_id())
}
