//! Counting a guess before anyone compares it: comparing first would let parallel guesses through.

use rules::challenge::{Challenge, KeyedGuess};
use rules::code::{Code, Shape};
use rules::time::Timestamp;
use runtime::random;
use serde_dynamo::string_set::StringSet;
use uuid::Uuid;

use crate::challenges::while_guessable;
use crate::{Key, OnRepeat, Store, StoreError, Write};

/// After this many other bodies under its key, a verification can no longer be repeated.
const MOST_MISSES: u32 = 3;
/// No code is as long, and an expression holds 4 kB at most.
const CHARACTERS_CHECKED: usize = 32;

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
    /// The challenge has ended or has no attempts left, or none of its codes looks like the guess.
    No(Challenge),
    NoSuchChallenge,
}

/// Adds to the write that stores a code what it looks like, so that a slip of the finger costs no attempt.
pub fn with_shape(write: Write, shape: &Shape) -> Write {
    write
        .union("codeLengths", [shape.length.to_string()])
        .union("codeCharacters", shape.characters.iter().map(char::to_string))
}

impl Store {
    /// A guess whose `mark` is on record was counted when it was first made.
    pub async fn count_guess(
        &self,
        id: Uuid,
        scope: &Scope<'_>,
        code: &Code,
        mark: Option<&str>,
        now: Timestamp,
    ) -> Result<Counted, StoreError> {
        let (key, guess_id) = (Key::challenge(id), random::id());
        let mut write = if_possible(while_guessable(id, now), code)
            .add("#guessesUsed :one", OnRepeat::ChangesNothing)
            .value(":one", 1)
            // The id makes a repeat of this write fail, and lets us see that the first went through.
            .add("#guessIds :guessIds", OnRepeat::ChangesNothing)
            .value(":guessIds", StringSet([&guess_id]))
            .when("NOT contains(#guessIds, :guessId)")
            .when("NOT contains(#earlierGuessIds, :guessId)")
            .value(":guessId", &guess_id)
            .when("#private = :private")
            .value(":private", scope.private);
        if let Some(context) = scope.context {
            write = write.when("#context = :context").value(":context", context);
        }
        if let Some(mark) = mark {
            write = write
                .union("keyedGuesses", [mark.to_owned()])
                .when("NOT contains(#keyedGuesses, :mark)")
                .value(":mark", mark);
        }
        let (Ok(stored) | Err(stored)) = self.update(write).await?;
        let counted_now =
            ["guessIds", "earlierGuessIds"].iter().any(|ids| stored.set_holds(&key, ids, &guess_id));
        let counted_before = mark.is_some_and(|mark| stored.set_holds(&key, "keyedGuesses", mark));
        let Some(challenge) = stored.into_record(&key)?.filter(|challenge| scope.includes(challenge)) else {
            return Ok(Counted::NoSuchChallenge);
        };
        Ok(if counted_now || (counted_before && challenge.ended(now).is_none()) {
            Counted::Yes(challenge)
        } else {
            Counted::No(challenge)
        })
    }

    /// Whether `offered` is the call that verified a challenge. It is a guess too, so one write both asks and counts.
    pub async fn count_repeat(
        &self,
        id: Uuid,
        offered: &KeyedGuess,
        first: &KeyedGuess,
    ) -> Result<bool, StoreError> {
        let is_same = offered == first;
        let write = Write::update(Key::challenge(id))
            .when_present()
            .when("attribute_not_exists(#misses) OR #misses < :most")
            .value(":most", MOST_MISSES)
            .add("#misses :by", OnRepeat::CountsAgain)
            .value(":by", u32::from(!is_same));
        Ok(self.update(write).await?.is_ok() && is_same)
    }
}

/// A challenge from an earlier release has no shape, and takes any guess.
fn if_possible(write: Write, code: &Code) -> Write {
    let Shape { length, characters } = code.shape();
    let mut tests = vec!["contains(#codeLengths, :length)".to_owned()];
    let mut write = write.value(":length", length.to_string());
    for (place, character) in characters.iter().take(CHARACTERS_CHECKED).enumerate() {
        tests.push(format!("contains(#codeCharacters, :c{place})"));
        write = write.value(&format!(":c{place}"), character);
    }
    write.when(format!("attribute_not_exists(#codeLengths) OR {}", tests.join(" AND ")))
}
