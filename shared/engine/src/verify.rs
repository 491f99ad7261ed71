//! Checking a code: count the guess, compare it, then commit the verdict.

use std::sync::Arc;

use rules::Error;
use rules::challenge::{Challenge, IssuedCode, KeyedGuess, Lane, Purpose};
use rules::code::Code;
use rules::device::Device;
use rules::error::Limit;
use rules::history::{Caller, Event, EventKind};
use rules::idempotency::Idempotency;
use rules::owner::{Owner, slot_name};
use rules::tally::NetworkCount;
use rules::target::{Channel, Target};
use rules::target_state::TargetState;
use rules::time::{MINUTE, Timestamp};
use runtime::Runtime;
use runtime::log::{self, Metric};
use serde_json::json;
use store::counters::Counter;
use store::guesses::{Counted, Scope};
use store::{Key, Store, Write};
use uuid::Uuid;

use crate::refusal::refuse;
use crate::verdict::Verdict;

const PROOF_LIFETIME: u32 = 5 * MINUTE;
const LOOK_UPS: &str = "verifies";

#[derive(Clone)]
pub enum Subject {
    Id { id: Uuid, context: Option<String> },
    Target { target: Target, context: String },
}

#[derive(Clone)]
pub struct Guess {
    pub subject: Subject,
    /// Whether it is for a context that is closed to the public routes.
    pub private: bool,
    pub code: Code,
    pub bind: Option<String>,
    pub caller: Caller,
    /// Whose challenge a guess by target looks for first.
    pub owner: Option<Owner>,
    pub idempotency: Option<Idempotency>,
}

impl Guess {
    /// A guess in one of the contexts that are closed to the public routes.
    pub fn private(subject: Subject, code: Code, bind: Option<String>, caller: &Caller) -> Self {
        Self { subject, private: true, code, bind, caller: caller.clone(), owner: None, idempotency: None }
    }

    pub(crate) fn event(&self, Purpose { id, context, target, .. }: &Purpose) -> Event {
        Event::of(EventKind::Attempt, target, context, Some(*id), &self.caller)
    }
}

pub struct Verified {
    pub purpose: Purpose,
    pub channel: Channel,
    pub at: Timestamp,
    /// The account that it was for.
    pub by: Option<Uuid>,
    device: Device,
}

impl Verified {
    pub(crate) fn of(challenge: &Challenge, code: &IssuedCode, by: Option<Uuid>, at: Timestamp) -> Self {
        let (purpose, channel) = (challenge.purpose.clone(), challenge.channel_of(code));
        // A device is as old as its code, and ends with what ends that. A member's outlives the change that it makes.
        let issued_at = if challenge.lane == Lane::Member && by.is_some() { at } else { code.asked_at };
        Self { purpose, channel, at, by, device: Device { id: challenge.device_id(), issued_at } }
    }

    pub fn device_token(&self, runtime: &Runtime) -> String {
        self.device.token(&runtime.keyring, &self.purpose.target)
    }

    /// A JWT that says who was verified, and for what.
    pub fn proof(&self, runtime: &Runtime) -> String {
        let Self { purpose, channel, .. } = self;
        let mut claims = json!({"sub": purpose.target.address(), "jti": purpose.id, "channel": channel});
        if let Some(bind) = &purpose.bind {
            claims["bind"] = json!(bind);
        }
        runtime.sign_token_at(self.at, &format!("otp:{}", purpose.context), PROOF_LIFETIME, claims)
    }
}

/// What to commit with a right code, in the transaction that consumes it. The engine does not look into them.
pub struct ExtraWrites<T> {
    pub writes: Vec<Write>,
    pub verified_by: Option<Uuid>,
    /// Whose target it is, for the webhook.
    pub user_id: Option<Uuid>,
    /// What the caller is given once they are committed.
    pub output: T,
}

impl ExtraWrites<()> {
    pub fn none() -> Self {
        Self { writes: Vec::new(), verified_by: None, user_id: None, output: () }
    }
}

impl<T> ExtraWrites<T> {
    pub fn by(user_id: Uuid, writes: Vec<Write>, output: T) -> Self {
        Self { writes, verified_by: Some(user_id), user_id: Some(user_id), output }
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
    /// There is no output for the repeat of a call that has already succeeded.
    pub async fn verify<T, F>(
        &self,
        guess: &Guess,
        if_right: impl Fn(Challenge) -> F,
    ) -> Result<(Verified, Option<T>), Error>
    where
        F: Future<Output = Result<ExtraWrites<T>, Error>>,
    {
        let Self { runtime, store } = self;
        let (id, context, looked_up) = self.find(guess).await?;
        let keyed = guess
            .idempotency
            .as_ref()
            .map(|it| KeyedGuess { key: it.key_mark(), mark: it.mark(&runtime.keyring) });
        let (keyed, scope, now) = (keyed.as_ref(), Scope { context, private: guess.private }, runtime.now());
        let challenge =
            match store.count_guess(id, &scope, &guess.code, keyed.map(|it| &*it.mark), now).await? {
                Counted::Yes(challenge) => challenge,
                Counted::No(challenge) => {
                    return Ok((self.uncounted(guess, &challenge, keyed, now).await?, None));
                }
                Counted::NoSuchChallenge => return Err(self.not_found(guess).await),
            };
        log::note_target(&challenge.purpose.target);
        let matched = challenge.matching(&runtime.keyring, &guess.code, guess.bind.as_deref(), now);
        let verdict = Verdict {
            runtime,
            store,
            guess,
            challenge: &challenge,
            matched,
            keyed,
            looked_up: looked_up.as_ref(),
        };
        match store.change(|refused| verdict.decide(&if_right, refused)).await.flatten() {
            Ok((verified, output)) => {
                log::note_metric(Metric::Verified, 1);
                Ok((verified, Some(output)))
            }
            // A twin of this call may have won. A wrong code asks too, so that the time taken does not tell.
            Err(error) if keyed.is_some() && error != Error::Unavailable => {
                let current = store.get(&Key::challenge(id)).await?.ok_or(error.clone())?;
                Ok((self.repeated(&current, keyed).await?.ok_or(error)?, None))
            }
            Err(error) => Err(error),
        }
    }

    /// A guess that was not counted is not compared. It succeeds only as a repeat.
    async fn uncounted(
        &self,
        guess: &Guess,
        challenge: &Challenge,
        keyed: Option<&KeyedGuess>,
        now: Timestamp,
    ) -> Result<Verified, Error> {
        log::note_target(&challenge.purpose.target);
        if let Some(verified) = self.repeated(challenge, keyed).await? {
            return Ok(verified);
        }
        let error = match (challenge.ended(now), &guess.subject, challenge.attempts_remaining()) {
            // Anyone can name a target, and "used" would tell them for a day that it had signed in.
            (Some(Error::AlreadyUsed), Subject::Target { .. }, _) if challenge.expires_at <= now => {
                Error::NotFound
            }
            (Some(ended), ..) => ended,
            (None, _, 0) => Error::MaxAttempts,
            (None, _, attempts_remaining) => Error::WrongCode { attempts_remaining },
        };
        Err(self.refuse(guess.event(&challenge.purpose), error).await)
    }

    /// What the same key and body were told before, while that proof lasts.
    async fn repeated(
        &self,
        challenge: &Challenge,
        keyed: Option<&KeyedGuess>,
    ) -> Result<Option<Verified>, Error> {
        let verified_at = challenge.verified_at.filter(|at| at.plus(PROOF_LIFETIME) > self.runtime.now());
        let (Some(at), Some(offered), Some(first)) = (verified_at, keyed, &challenge.verified_with) else {
            return Ok(None);
        };
        if offered.key != first.key || !self.store.count_repeat(challenge.purpose.id, offered, first).await? {
            return Ok(None);
        }
        let code = challenge.codes.iter().find(|code| Some(code.asked_at) == challenge.accepted_code_at);
        Ok(code.map(|code| Verified::of(challenge, code, challenge.verified_by, at)))
    }

    async fn not_found(&self, guess: &Guess) -> Error {
        let Subject::Target { target, context } = &guess.subject else { return Error::NotFound };
        self.refuse(Event::of(EventKind::Attempt, target, context, None, &guess.caller), Error::NotFound)
            .await
    }

    /// The challenge's id, the context that it must be in, and what finding it cost the network.
    async fn find<'a>(
        &self,
        guess: &'a Guess,
    ) -> Result<(Uuid, Option<&'a str>, Option<NetworkCount>), Error> {
        let check =
            |context: &'a String| self.runtime.context(context, guess.private).map(|_| context.as_str());
        let found = match &guess.subject {
            Subject::Id { id, context } => (*id, context.as_ref().map(check).transpose()?, None),
            Subject::Target { target, context } => {
                let context = check(context)?;
                let (id, count) = self.look_up(target, context, guess).await?;
                (id, Some(context), count)
            }
        };
        log::note_challenge(found.0);
        Ok(found)
    }

    /// Anyone can name a target and even "not found" tells something, so the network pays first.
    async fn look_up(
        &self,
        target: &Target,
        context: &str,
        guess: &Guess,
    ) -> Result<(Uuid, Option<NetworkCount>), Error> {
        log::note_target(target);
        let (state_key, network) = (Key::target_state(target), guess.caller.network());
        let counter =
            Counter::new(LOOK_UPS, network.as_deref(), &self.runtime.settings.limits.per_ip, Limit::PerIp);
        let read = self.store.read(counter.iter().map(Counter::key).chain([state_key.clone()])).await?;
        let (state, at): (TargetState, _) = (read.get(&state_key)?.unwrap_or_default(), self.runtime.now());
        let challenge_id = state.challenge_for(&slot_name(context, guess.owner.as_ref()), context, at);
        let count = network.filter(|_| counter.is_some()).map(|network| NetworkCount {
            what: LOOK_UPS.to_owned(),
            network,
            at,
        });
        match self
            .store
            .take_all(Vec::from_iter(counter.as_ref().map(|it| it.take(&self.store, &read, at))))
            .await
        {
            // With no challenge, an id that names nothing makes the same calls as one that has ended.
            Ok(_) => Ok((challenge_id.unwrap_or_else(Uuid::new_v4), count)),
            Err(Error::Unavailable) => Err(Error::Unavailable),
            Err(error) => {
                let record = Event::of(EventKind::Attempt, target, context, challenge_id, &guess.caller);
                Err(self.refuse(record, error).await)
            }
        }
    }
}
