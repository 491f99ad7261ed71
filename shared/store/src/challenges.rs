//! Writes to a challenge. These conditions are what makes a code work once, and a guess count.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_dynamo::string_set::StringSet;
use uuid::Uuid;

use crate::keys::{BY_OWNER, BY_TIME};
use crate::{Key, Store, StoreError, Write};
use rules::challenge::{Challenge, IssuedCode, SentBy};
use rules::time::{DAY, Timestamp};
use runtime::random;

/// The challenges that a guess may be aimed at.
pub struct Scope<'a> {
    pub context: Option<&'a str>,
    pub private: bool,
}

impl Scope<'_> {
    fn includes(&self, challenge: &Challenge) -> bool {
        challenge.private == self.private
            && self.context.is_none_or(|context| context == challenge.purpose.context)
    }
}

pub enum Counted {
    /// The guess is on record, and may now be compared.
    Yes(Challenge),
    /// The challenge has ended, or has no attempts left.
    No(Challenge),
    NoSuchChallenge,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Guesses {
    #[serde(default)]
    guess_ids: BTreeSet<String>,
}

impl Store {
    /// Counts a guess before anyone compares it: comparing first would let parallel guesses through.
    pub async fn count_guess(
        &self,
        id: Uuid,
        scope: &Scope<'_>,
        now: Timestamp,
    ) -> Result<Counted, StoreError> {
        let (key, guess_id) = (Key::challenge(id), random::id());
        let mut write = while_guessable(id, now)
            .add("#guessesUsed :one")
            .value(":one", 1)
            // The id makes a repeat of this write fail, and lets us see that the first went through.
            .add("#guessIds :guessIds")
            .value(":guessIds", StringSet([&guess_id]))
            .when("NOT contains(#guessIds, :guessId)")
            .value(":guessId", &guess_id)
            .when("#private = :private")
            .value(":private", scope.private);
        if let Some(context) = scope.context {
            write = write.when("#context = :context").value(":context", context);
        }
        let (Ok(stored) | Err(stored)) = self.update(write).await?;
        let counted =
            stored.get::<Guesses>(&key)?.is_some_and(|guesses| guesses.guess_ids.contains(&guess_id));
        Ok(match stored.get(&key)?.filter(|challenge| scope.includes(challenge)) {
            Some(challenge) if counted => Counted::Yes(challenge),
            Some(challenge) => Counted::No(challenge),
            None => Counted::NoSuchChallenge,
        })
    }
}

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

/// Gives the latest send a new hash, unless it has changed since `read`. So of two workers, one sends.
pub fn redraw(id: Uuid, read: &IssuedCode, hash: &str, rerouted: bool, now: Timestamp) -> Write {
    let write = while_guessable(id, now)
        .when("#codes[0].#sendId = :sendId")
        .value(":sendId", &read.send_id)
        .set("#codes[0].#hash = :hash, #codes[0].#rerouted = :rerouted")
        .value(":hash", hash)
        .value(":rerouted", rerouted);
    match &read.hash {
        Some(read) => write.when("#codes[0].#hash = :read").value(":read", read),
        None => write.when("attribute_not_exists(#codes[0].#hash)"),
    }
}

/// Takes back the code of a send that surely failed. Refused if the codes have changed since `read`.
pub fn withdraw(read: &Challenge, send_id: &str) -> Write {
    let after = read.clone().without_send(send_id);
    let write = Write::update(Key::challenge(read.purpose.id))
        .when("#codes[0].#sendId = :latest AND size(#codes) = :count")
        .value(":latest", read.latest_send_id())
        .value(":count", read.codes.len())
        .with("codes", &after.codes)
        .with("expiresAt", after.expires_at)
        .with("guessesAllowed", after.guesses_allowed);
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
pub fn consume(challenge: &Challenge, code: &IssuedCode, by: Option<Uuid>, now: Timestamp) -> Write {
    let places = (0..challenge.codes_kept)
        .map(|n| format!("#codes[{n}].#hash = :hash AND #codes[{n}].#expiresAt > :now"));
    while_open(challenge.purpose.id, now)
        .when(places.collect::<Vec<_>>().join(" OR "))
        .value(":hash", &code.hash)
        .with("verifiedAt", now)
        .with("verifiedBy", by)
}

/// Ends it as verified with no code. It is spent too, since there is no proof.
pub fn approve(id: Uuid, now: Timestamp) -> Write {
    while_open(id, now).with("verifiedAt", now).with("spentAt", now)
}

/// A proof buys one thing, once.
pub fn spend(id: Uuid, by: Uuid, now: Timestamp) -> Write {
    Write::update(Key::challenge(id))
        .when("attribute_exists(#verifiedAt) AND attribute_not_exists(#spentAt)")
        .with("spentAt", now)
        .with("verifiedBy", by)
}

/// Gives a proof back, when what it was spent on could not be had.
pub fn unspend(id: Uuid) -> Write {
    Write::update(Key::challenge(id)).when_present().remove("#spentAt")
}

fn while_open(id: Uuid, now: Timestamp) -> Write {
    Write::update(Key::challenge(id))
        .when(
            "#expiresAt > :now AND attribute_not_exists(#verifiedAt) AND attribute_not_exists(#cancelledBy)",
        )
        .value(":now", now)
}

fn while_guessable(id: Uuid, now: Timestamp) -> Write {
    while_open(id, now).when("#guessesUsed < #guessesAllowed")
}
