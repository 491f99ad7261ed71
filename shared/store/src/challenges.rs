//! Writes to a challenge. These conditions are what makes a code work once, and only while it is valid.

use rules::challenge::{Challenge, IssuedCode, KeyedGuess, SentBy};
use rules::time::{DAY, Timestamp};
use uuid::Uuid;

use crate::keys::{BY_OWNER, BY_TIME};
use crate::{Key, Write};

/// Cleared whenever the codes change, or a repeated guess would be a free one at the new code.
const KEYED_GUESSES: &str = "#keyedGuesses";

pub fn create(challenge: &Challenge) -> Write {
    let (purpose, now) = (&challenge.purpose, challenge.created_at);
    Write::put(Key::challenge(purpose.id), challenge)
        .when_absent()
        .known_by("id", purpose.id)
        .listed(BY_OWNER, Key::challenge_of_target(&purpose.target, purpose.id, now))
        .listed(BY_TIME, Key::recent_challenge(purpose.id, now))
        .kept_until(now.plus(DAY))
}

/// Puts a new code in front, with its own lifetime and, if they are given, fresh `attempts`.
pub fn resend(
    id: Uuid,
    code: &IssuedCode,
    codes_kept: usize,
    attempts: Option<u32>,
    now: Timestamp,
) -> Write {
    let write = while_guessable(id, now)
        .set("#codes = list_append(:code, #codes)")
        .value(":code", [code])
        .remove(KEYED_GUESSES)
        // Resends can keep a challenge open for ever, so nothing in it may grow with each. The ids of
        // the last code's guesses stay, since one of those may yet be repeated after a lost reply.
        .set("#earlierGuessIds = if_not_exists(#guessIds, :noGuessIds)")
        .value(":noGuessIds", Vec::<String>::new())
        .remove("#guessIds")
        .with("codesKept", codes_kept)
        .with("expiresAt", code.expires_at)
        .set("#guessesAllowedBefore = #guessesAllowed")
        .listed(BY_TIME, Key::recent_challenge(id, now))
        .kept_until(now.plus(DAY));
    match attempts {
        Some(attempts) => {
            write.set("#guessesAllowed = #guessesUsed + :attempts").value(":attempts", attempts)
        }
        None => write,
    }
}

/// Also drops a code that is two sends past working, so that the list stays short.
pub fn mark_sent(id: Uuid, sent: &SentBy, codes_kept: usize) -> Write {
    Write::update(Key::challenge(id))
        .when_present()
        .with("sent", sent)
        .remove(format!("#codes[{}]", codes_kept + 1))
}

/// For a challenge that was stored as sent, when no provider said that it took the code.
pub fn unmark_sent(id: Uuid, send_id: &str) -> Write {
    Write::update(Key::challenge(id))
        .when("#sent.#sendId = :sendId")
        .value(":sendId", send_id)
        .remove("#sent")
}

/// Gives the latest send a new hash, unless it has changed since `read`. So of two workers, one sends.
pub fn redraw(id: Uuid, read: &IssuedCode, hash: &str, rerouted: bool, now: Timestamp) -> Write {
    let write = while_guessable(id, now)
        .when("#codes[0].#sendId = :sendId")
        .value(":sendId", &read.send_id)
        .set("#codes[0].#hash = :hash, #codes[0].#rerouted = :rerouted")
        .value(":hash", hash)
        .value(":rerouted", rerouted)
        .remove(KEYED_GUESSES);
    match &read.hash {
        Some(read) => write.when("#codes[0].#hash = :read").value(":read", read),
        None => write.when("attribute_not_exists(#codes[0].#hash)"),
    }
}

/// Undoes `redraw` for a code that no provider took, so that a later try draws another.
pub fn undraw(id: Uuid, hash: &str) -> Write {
    Write::update(Key::challenge(id))
        .when("#codes[0].#hash = :hash")
        .value(":hash", hash)
        .remove("#codes[0].#hash")
}

/// Takes back the code of a send that surely failed. Refused if the codes have changed since `read`.
pub fn withdraw(read: &Challenge, send_id: &str) -> Write {
    let after = read.clone().without_send(send_id);
    let write = Write::update(Key::challenge(read.purpose.id))
        .when("#codes[0].#sendId = :latest AND size(#codes) = :count")
        .value(":latest", read.latest_send_id())
        .value(":count", read.codes.len())
        .remove(KEYED_GUESSES)
        .with("expiresAt", after.expires_at)
        .with("guessesAllowed", after.guesses_allowed);
    // By its place, so that the other codes stay just as they are stored.
    let places = read.codes.iter().enumerate().filter(|(_, code)| code.send_id == send_id);
    let write = places.fold(write, |write, (place, _)| write.remove(format!("#codes[{place}]")));
    match &after.cancelled_by {
        Some(reason) => write.with("cancelledBy", reason),
        None => write,
    }
}

pub fn cancel(id: Uuid, by: &str, now: Timestamp) -> Write {
    while_open(id, now).with("cancelledBy", by)
}

/// Undoes `cancel`, when the challenge that replaced this one could not be sent.
pub fn reinstate(id: Uuid, replaced_by: Uuid) -> Write {
    Write::update(Key::challenge(id))
        .when("#cancelledBy = :by")
        .value(":by", replaced_by.to_string())
        .remove("#cancelledBy")
}

/// Accepts `code`, if it still works. So a second use loses, and so does a code that a resend replaced.
pub fn consume(
    challenge: &Challenge,
    code: &IssuedCode,
    by: Option<Uuid>,
    keyed: Option<&KeyedGuess>,
    now: Timestamp,
) -> Write {
    let places = (0..challenge.codes_kept)
        .map(|n| format!("#codes[{n}].#hash = :hash AND #codes[{n}].#expiresAt > :now"));
    while_open(challenge.purpose.id, now)
        .when(places.collect::<Vec<_>>().join(" OR "))
        .value(":hash", &code.hash)
        .with("verifiedAt", now)
        .with("verifiedBy", by)
        .with("acceptedCodeAt", code.asked_at)
        .with("verifiedWith", keyed)
        // Nothing needs these any more, and without them the item stays within one write unit.
        .remove("#codeLengths, #codeCharacters, #keyedGuesses, #codes[0].#counted, #codes[0].#watched")
}

/// Ends it as verified with no code. It is spent too, since there is no proof.
pub fn approve(id: Uuid, now: Timestamp) -> Write {
    while_open(id, now).with("verifiedAt", now).with("spentAt", now)
}

/// A proof buys one thing, once. `mark` is the call's, if it may be repeated.
pub fn spend(id: Uuid, by: Option<Uuid>, mark: Option<&str>, now: Timestamp) -> Write {
    Write::update(Key::challenge(id))
        .when("attribute_exists(#verifiedAt) AND attribute_not_exists(#spentAt)")
        .with("spentAt", now)
        .with("spentWith", mark)
        .with("verifiedBy", by)
}

/// Gives a proof back, when what it was spent on could not be had.
pub fn unspend(id: Uuid) -> Write {
    Write::update(Key::challenge(id)).when_present().remove("#spentAt, #spentWith")
}

fn while_open(id: Uuid, now: Timestamp) -> Write {
    Write::update(Key::challenge(id))
        .when(
            "#expiresAt > :now AND attribute_not_exists(#verifiedAt) AND attribute_not_exists(#cancelledBy)",
        )
        .value(":now", now)
}

pub(crate) fn while_guessable(id: Uuid, now: Timestamp) -> Write {
    while_open(id, now).when("#guessesUsed < #guessesAllowed")
}
