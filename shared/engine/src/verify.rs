//! Checking a code: count the guess, compare it, then commit the verdict.

use std::sync::Arc;

use rules::Error;
use rules::challenge::{Challenge, Purpose};
use rules::code::Code;
use rules::error::Limit;
use rules::history::{Caller, Event, EventKind};
use rules::target::{Channel, Target};
use rules::target_state::TargetState;
use rules::time::{MINUTE, Timestamp};
use runtime::Runtime;
use runtime::log::{self, Metric};
use serde_json::json;
use store::challenges::{Counted, Scope};
use store::counters::Counter;
use store::{Key, Store, Write};
use uuid::Uuid;

use crate::refusal::refuse;
use crate::verdict::Verdict;

const PROOF_LIFETIME: u32 = 5 * MINUTE;

pub enum Subject {
    Id { id: Uuid, context: Option<String> },
    Target { target: Target, context: String },
}

pub struct Guess {
    pub subject: Subject,
    /// Whether it is for a context that is closed to the public routes.
    pub private: bool,
    pub code: Code,
    pub bind: Option<String>,
    pub caller: Caller,
}

impl Guess {
    pub(crate) fn event(&self, Purpose { id, context, target, .. }: &Purpose) -> Event {
        Event::of(EventKind::Attempt, target, context, Some(*id), &self.caller)
    }
}

pub struct Verified {
    pub purpose: Purpose,
    pub channel: Channel,
    pub at: Timestamp,
}

impl Verified {
    /// A JWT that says who was verified, and for what.
    pub fn proof(&self, runtime: &Runtime) -> String {
        let Self { purpose, channel, .. } = self;
        let mut claims = json!({"sub": purpose.target.address(), "jti": purpose.id, "channel": channel});
        if let Some(bind) = &purpose.bind {
            claims["bind"] = json!(bind);
        }
        runtime.sign_token(&format!("otp:{}", purpose.context), PROOF_LIFETIME, claims)
    }
}

/// What to commit with a right code, in the transaction that consumes it. The engine does not look into them.
pub struct ExtraWrites<T> {
    pub writes: Vec<Write>,
    pub verified_by: Option<Uuid>,
    /// What the caller is given once they are committed.
    pub output: T,
}

impl ExtraWrites<()> {
    pub fn none() -> Self {
        Self { writes: Vec::new(), verified_by: None, output: () }
    }
}

pub struct Verifications {
    runtime: Arc<Runtime>,
    store: Store,
}

impl Verifications {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime) }
    }

    async fn refuse(&self, event: Event, error: Error) -> Error {
        refuse(&self.store, event, error, self.runtime.now()).await
    }

    /// `if_right` is called again if one of its writes is refused. An error from it leaves the code unused.
    pub async fn verify<T, F>(
        &self,
        guess: &Guess,
        if_right: impl Fn(Challenge) -> F,
    ) -> Result<(Verified, T), Error>
    where
        F: Future<Output = Result<ExtraWrites<T>, Error>>,
    {
        let (challenge, counted_at) = &self.count_guess(guess).await?;
        let Self { runtime, store } = self;
        let matched = challenge.matching(&runtime.keyring, &guess.code, guess.bind.as_deref(), *counted_at);
        let verdict = Verdict { runtime, store, guess, challenge, matched };
        let verified = store.change(|refused| verdict.decide(&if_right, refused)).await??;
        log::note_metric(Metric::Verified, 1);
        Ok(verified)
    }

    /// Gives the challenge only once the guess is on its record.
    async fn count_guess(&self, guess: &Guess) -> Result<(Challenge, Timestamp), Error> {
        let (id, context) = match &guess.subject {
            Subject::Id { id, context } => (*id, context.as_deref()),
            Subject::Target { target, context } => {
                (self.find(target, context, guess).await?, Some(context.as_str()))
            }
        };
        log::note_challenge(id);
        if let Some(context) = context {
            self.runtime.context(context, guess.private)?;
        }
        let now = self.runtime.now();
        match self.store.count_guess(id, &Scope { context, private: guess.private }, now).await? {
            Counted::Yes(challenge) => {
                log::note_target(&challenge.purpose.target);
                Ok((challenge, now))
            }
            Counted::No(challenge) => {
                log::note_target(&challenge.purpose.target);
                let error = match (challenge.ended(now), &guess.subject) {
                    // Anyone can name a target, and "used" would tell them for a day that it had signed in.
                    (Some(Error::AlreadyUsed), Subject::Target { .. }) if challenge.expires_at <= now => {
                        Error::NotFound
                    }
                    (ended, _) => ended.unwrap_or(Error::MaxAttempts),
                };
                Err(self.refuse(guess.event(&challenge.purpose), error).await)
            }
            Counted::NoSuchChallenge => {
                let Subject::Target { target, context } = &guess.subject else { return Err(Error::NotFound) };
                let record = Event::of(EventKind::Attempt, target, context, None, &guess.caller);
                Err(self.refuse(record, Error::NotFound).await)
            }
        }
    }

    /// A target's challenge. Anyone can name a target and even "not found" tells something, so the network pays first.
    async fn find(&self, target: &Target, context: &str, guess: &Guess) -> Result<Uuid, Error> {
        log::note_target(target);
        self.runtime.context(context, guess.private)?;
        let (state_key, windows) = (Key::target_state(target), &self.runtime.settings.limits.per_ip);
        let network = Counter::new("verifies", guess.caller.network().as_deref(), windows, Limit::PerIp);
        let read = self.store.read(network.iter().map(Counter::key).chain([state_key.clone()])).await?;
        let state: TargetState = read.get(&state_key)?.unwrap_or_default();
        let challenge_id = state.slots.get(context).map(|slot| slot.challenge_id);
        let takes =
            Vec::from_iter(network.as_ref().map(|it| it.take(&self.store, &read, self.runtime.now())));
        match self.store.take_all(takes).await {
            // With no challenge, an id that names nothing makes the same calls as one that has ended.
            Ok(_) => Ok(challenge_id.unwrap_or_else(Uuid::new_v4)),
            Err(Error::Unavailable) => Err(Error::Unavailable),
            Err(error) => {
                let record = Event::of(EventKind::Attempt, target, context, challenge_id, &guess.caller);
                Err(self.refuse(record, error).await)
            }
        }
    }
}
