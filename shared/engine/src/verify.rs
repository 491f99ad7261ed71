//! Checking a code: count the guess, compare it, then commit the verdict.
//!
//! The verdict is told only once its transaction has gone through, and that transaction depends on the
//! target's lock. So a locked target, or a failing store, answers the same for right and wrong codes.

use runtime::Runtime;
use serde_json::json;
use std::sync::Arc;
use uuid::Uuid;

use crate::refusal::refuse;
use crate::{guard, webhook};
use rules::Error;
use rules::challenge::{Challenge, IssuedCode, Purpose};
use rules::code::Code;
use rules::error::Limit;
use rules::history::{Caller, Event, EventKind, Verification};
use rules::job::Task;
use rules::lock::Lock;
use rules::target::{Channel, Target};
use rules::target_state::TargetState;
use rules::time::{MINUTE, Timestamp};
use runtime::log;
use runtime::log::Metric;
use store::challenges::{Counted, Scope};
use store::counters::Counter;
use store::{Backoff, Key, Store, Write, challenges, history, jobs, targets};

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
        let (id, context, network) = match &guess.subject {
            Subject::Id { id, context } => (*id, context.as_deref(), None),
            Subject::Target { target, context } => {
                let (id, network) = self.find(target, context, guess).await?;
                (id, Some(context.as_str()), network)
            }
        };
        log::note_challenge(id);
        if let Some(context) = context {
            self.runtime.context(context, guess.private)?;
        }
        let now = self.runtime.now();
        let challenge =
            match self.store.count_guess(id, &Scope { context, private: guess.private }, now).await? {
                Counted::Yes(challenge) => challenge,
                Counted::No(challenge) => {
                    log::note_target(&challenge.purpose.target);
                    let error = match (challenge.ended(now), &guess.subject) {
                        // Anyone can name a target, and "used" would tell them for a day that it had signed in.
                        (Some(Error::AlreadyUsed), Subject::Target { .. }) if challenge.expires_at <= now => {
                            Error::NotFound
                        }
                        (ended, _) => ended.unwrap_or(Error::MaxAttempts),
                    };
                    return Err(self.refuse_guess(attempt(&challenge, guess), network, error).await);
                }
                Counted::NoSuchChallenge => {
                    let Subject::Target { target, context } = &guess.subject else {
                        return Err(Error::NotFound);
                    };
                    let record = Event::of(EventKind::Attempt, target, context, None, &guess.caller);
                    return Err(self.refuse_guess(record, network, Error::NotFound).await);
                }
            };
        log::note_target(&challenge.purpose.target);
        let matched = challenge.matching(&self.runtime.keyring, &guess.code, guess.bind.as_deref(), now);
        self.commit(&challenge, matched, guess, if_right, network).await
    }

    /// A target's challenge. Anyone can name a target, so these look-ups are limited for each network.
    async fn find(
        &self,
        target: &Target,
        context: &str,
        guess: &Guess,
    ) -> Result<(Uuid, Option<Counter<'_>>), Error> {
        log::note_target(target);
        self.runtime.context(context, guess.private)?;
        let state_key = Key::target_state(target);
        let mut network =
            Counter::new("verifies", guess.caller.network().as_deref(), &self.runtime.settings.limits.per_ip);
        let items = self.store.read(network.iter().map(Counter::key).chain([state_key.clone()])).await?;
        network.iter_mut().try_for_each(|counter| counter.load(&items))?;
        let state: TargetState = items.get(&state_key)?.unwrap_or_default();
        let challenge_id = state.slots.get(context).map(|slot| slot.challenge_id);
        let record = Event::of(EventKind::Attempt, target, context, challenge_id, &guess.caller);
        if let Err(error) = spend(network.as_ref(), self.runtime.now()) {
            return Err(self.refuse(record, error).await);
        }
        // With no challenge, an id that names nothing makes the same calls as one that has ended.
        Ok((challenge_id.unwrap_or_else(Uuid::new_v4), network))
    }

    /// Writes the verdict, the target's count of failures, the network's count and the record, all or none.
    async fn commit<T, F: Future<Output = Result<ExtraWrites<T>, Error>>>(
        &self,
        challenge: &Challenge,
        matched: Option<&IssuedCode>,
        guess: &Guess,
        if_right: impl Fn(Challenge) -> F,
        mut network: Option<Counter<'_>>,
    ) -> Result<(Verified, T), Error> {
        let record = attempt(challenge, guess);
        let (state_key, challenge_key) =
            (Key::target_state(&record.target), Key::challenge(challenge.purpose.id));
        let wrong =
            |challenge: &Challenge| Error::WrongCode { attempts_remaining: challenge.attempts_remaining() };
        let mut matched = matched.ok_or(wrong(challenge));
        let (mut state, mut backoff) = (None, Backoff::new());
        loop {
            let verdict = match matched.clone() {
                Ok(code) => if_right(challenge.clone()).await.map(|extra| (code, extra)),
                Err(error) => Err(error),
            };
            let now = self.runtime.now();
            let is_right = matched.is_ok();
            let lock = self.count_verdict(challenge, is_right, verdict.is_ok(), state.clone(), now);
            let mut writes = match lock
                .and_then(|lock| Ok([lock, Vec::from_iter(spend(network.as_ref(), now)?)].concat()))
            {
                Ok(writes) => writes,
                Err(error) => return Err(self.refuse_guess(record, network, error).await),
            };
            let mut event =
                record.clone().ending(verdict.as_ref().map_or_else(Error::reason, |_| "verified"), now);
            event.verification = verdict.as_ref().ok().map(|(code, _)| Verification {
                route: challenge.sent.as_ref().and_then(|sent| sent.route.clone()),
                seconds: code.asked_at.seconds_until(now),
            });
            writes.push(history::event(&event));
            writes
                .extend(verdict.iter().flat_map(|(code, extra)| self.accepting(challenge, code, extra, now)));

            let Err(refused) = self.store.transact(writes).await? else {
                let (code, extra) = verdict?;
                log::note_metric(Metric::Verified, 1);
                return Ok((
                    Verified {
                        purpose: challenge.purpose.clone(),
                        channel: challenge.channel_of(code),
                        at: now,
                    },
                    extra.output,
                ));
            };
            let mut limits_moved = false;
            if refused.has(&state_key) {
                // With no state the target has been erased, and its codes with it.
                state = Some(refused.get(&state_key)?.ok_or(Error::NotFound)?);
                limits_moved = true;
            }
            if let Some(counter) = network.as_mut().filter(|counter| refused.has(&counter.key())) {
                counter.load(&refused)?;
                limits_moved = true;
            }
            // Only with the limits passed may the answer show that the code was right.
            if !limits_moved && refused.has(&challenge_key) {
                let current: Challenge = refused.get(&challenge_key)?.ok_or(Error::NotFound)?;
                match current.ended(now) {
                    Some(error) => return Err(self.refuse_guess(record, network, error).await),
                    None => matched = Err(wrong(&current)),
                }
            }
            backoff.pause().await?;
        }
    }

    /// Consuming the code, and all that follows from it.
    fn accepting<T>(
        &self,
        challenge: &Challenge,
        code: &IssuedCode,
        extra: &ExtraWrites<T>,
        now: Timestamp,
    ) -> Vec<Write> {
        let purpose = &challenge.purpose;
        let data =
            json!({"channel": challenge.channel_of(code), "bind": purpose.bind, "verifiedAt": now.rfc3339()});
        let verification = challenge.sent.as_ref().and_then(|sent| sent.verification.clone());
        let writes = [
            Some(challenges::consume(challenge, code, extra.verified_by, now)),
            guard::meter(&self.runtime, &purpose.target, challenge.lane, now)
                .and_then(|meter| meter.count_verified()),
            webhook::about(&self.runtime, "challenge.verified", purpose, data),
            verification.map(|verification| jobs::create(Task::Approve { verification }, now)),
        ];
        writes.into_iter().flatten().chain(extra.writes.iter().cloned()).collect()
    }

    /// The write to the target's lock. `state` is known only once a write without it has been refused.
    fn count_verdict(
        &self,
        challenge: &Challenge,
        right: bool,
        consumed: bool,
        state: Option<TargetState>,
        now: Timestamp,
    ) -> Result<Vec<Write>, Error> {
        let limits = &self.runtime.settings.limits;
        // Where a resend renews nothing, running out of attempts does not make way for a new challenge.
        let renews = self
            .runtime
            .settings
            .context(&challenge.purpose.context)
            .is_none_or(|policy| policy.resend_renews);
        let finished = consumed || (renews && challenge.attempts_remaining() == 0);
        let Some(mut state) = state else {
            return Ok(vec![match right {
                true => targets::clear_failures(challenge, finished),
                false => targets::add_failure(challenge, finished, limits.lock_after_failures, now),
            }]);
        };
        let lock = state.lock(challenge.lane);
        lock.check(now)?;
        let lock = if right { Lock::default() } else { lock.after_failure(limits.lock_after_failures, now) };
        state.locks.insert(challenge.lane, lock);
        if finished {
            state.finish(&challenge.purpose.context, challenge.latest_send_id());
        }
        let data = json!({"lockedUntil": lock.locked_until.rfc3339(), "failures": lock.failures});
        let locked = lock
            .check(now)
            .err()
            .and_then(|_| webhook::about(&self.runtime, "target.locked", &challenge.purpose, data));
        Ok(locked
            .into_iter()
            .chain([targets::replace(&challenge.purpose.target, &mut state, &limits.per_target, now)])
            .collect())
    }

    /// Records a guess that gets no verdict. Even "not found" tells something, so the network pays for it.
    async fn refuse_guess(&self, record: Event, mut network: Option<Counter<'_>>, error: Error) -> Error {
        let Some(counter) = &mut network else { return self.refuse(record, error).await };
        let counted: Result<(), Error> = async {
            let mut backoff = Backoff::new();
            loop {
                let now = self.runtime.now();
                let writes = spend(Some(counter), now)?
                    .into_iter()
                    .chain([history::event(&record.clone().ending(error.reason(), now))]);
                let Err(refused) = self.store.transact(writes.collect()).await? else { return Ok(()) };
                counter.load(&refused)?;
                backoff.pause().await?;
            }
        }
        .await;
        match counted {
            Ok(()) => error,
            Err(Error::Unavailable) => Error::Unavailable,
            Err(limit) => self.refuse(record, limit).await,
        }
    }
}

fn attempt(challenge: &Challenge, guess: &Guess) -> Event {
    let Purpose { id, context, target, .. } = &challenge.purpose;
    Event::of(EventKind::Attempt, target, context, Some(*id), &guess.caller)
}

fn spend(network: Option<&Counter>, now: Timestamp) -> Result<Option<Write>, Error> {
    let spent = network.map(|counter| counter.spend(now)).transpose();
    spent.map_err(|retry_after| Error::RateLimit { limit: Limit::PerIp, retry_after })
}
