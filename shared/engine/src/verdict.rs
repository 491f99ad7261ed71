//! The transaction that ends a guess: its record, the target's count of failures and, if right, the code's use.
//!
//! The verdict is told only once that has gone through, and it depends on the target's lock.
//! So a locked target, or a failing store, answers the same for right and wrong codes.

use rules::Error;
use rules::challenge::{Challenge, IssuedCode, KeyedGuess, Lane};
use rules::history::Verification;
use rules::job::Task;
use rules::lock::Lock;
use rules::tally::NetworkCount;
use rules::target_state::TargetState;
use rules::time::Timestamp;
use runtime::{Runtime, log};
use serde_json::json;
use store::{Decision, Items, Key, Store, Write, challenges, history, jobs, targets};

use crate::refusal::refuse;
use crate::{ExtraWrites, Guess, Verified, guard, webhook};

pub(crate) struct Verdict<'a> {
    pub runtime: &'a Runtime,
    pub store: &'a Store,
    pub guess: &'a Guess,
    /// As it was once the guess had been counted.
    pub challenge: &'a Challenge,
    pub matched: Option<&'a IssuedCode>,
    pub keyed: Option<&'a KeyedGuess>,
    /// What a guess by target cost its network.
    pub looked_up: Option<&'a NetworkCount>,
}

/// What the worker is to count of a right code.
pub(crate) fn verification(
    runtime: &Runtime,
    challenge: &Challenge,
    code: &IssuedCode,
    looked_up: Option<&NetworkCount>,
    now: Timestamp,
) -> Verification {
    let route = challenge.route_of(code).or(challenge.sent.as_ref().and_then(|sent| sent.route.as_ref()));
    route.into_iter().for_each(log::note_route);
    Verification {
        route: route.cloned(),
        seconds: code.asked_at.seconds_until(now),
        for_range: guard::range(runtime, &challenge.purpose.target, challenge.quota()).is_some(),
        credits: code.counted.iter().chain(looked_up).cloned().collect(),
        places: code.places.clone(),
        trial: challenge.trial_end(code),
    }
}

impl Verdict<'_> {
    pub async fn decide<T, F>(
        &self,
        if_right: &impl Fn(Challenge) -> F,
        refused: Items,
    ) -> Result<Decision<Result<(Verified, T), Error>>, Error>
    where
        F: Future<Output = Result<ExtraWrites<T>, Error>>,
    {
        let (challenge, now) = (self.challenge, self.runtime.now());
        let record = self.guess.event(&challenge.purpose);
        // Each is known only once a write has been refused for it.
        let state: Option<TargetState> = refused.found(&Key::target_state(&record.target))?;
        let changed: Option<Challenge> = refused.found(&Key::challenge(challenge.purpose.id))?;
        // The lock comes first, since only a right code learns that its challenge has ended.
        let locked = state.as_ref().and_then(|state| state.lock(challenge.quota()).check(now).err());
        if let Some(error) = locked.or_else(|| changed.as_ref()?.ended(now)) {
            return Err(refuse(self.store, record, error, now).await);
        }
        // A code that an open challenge would not take has been replaced by a resend.
        let right = self.matched.filter(|_| changed.is_none());
        let verdict = match right {
            Some(code) => if_right(Challenge { accepted_code_at: Some(code.asked_at), ..challenge.clone() })
                .await
                .map(|extra| (code, extra)),
            None => Err(Error::WrongCode {
                attempts_remaining: changed.as_ref().unwrap_or(challenge).attempts_remaining(),
            }),
        };
        let state = match &verdict {
            Ok((code, _)) => self.with_test_send_refunded(state, code).await?,
            Err(_) => state,
        };
        let mut writes = self.count_failures(right.is_some(), verdict.is_ok(), state, now);
        let mut event = record.ending(verdict.as_ref().map_or_else(Error::reason, |_| "verified"), now);
        let outcome = verdict.map(|(code, extra)| {
            event.verification = Some(verification(self.runtime, challenge, code, self.looked_up, now));
            writes.push(challenges::consume(challenge, code, extra.verified_by, self.keyed, now));
            writes.extend(self.jobs(code, extra.user_id, now).chain(extra.writes));
            (Verified::of(challenge, code, extra.verified_by, now), extra.output)
        });
        writes.push(history::event(&event));
        Ok(Decision::new(writes, outcome))
    }

    /// A test target's verified send does not count, so that end-to-end tests can sign in again and again.
    async fn with_test_send_refunded(
        &self,
        state: Option<TargetState>,
        code: &IssuedCode,
    ) -> Result<Option<TargetState>, Error> {
        let (settings, purpose) = (&self.runtime.settings, &self.challenge.purpose);
        let Some(policy) = settings.test_code(&purpose.target).and(settings.context(&purpose.context)) else {
            return Ok(state);
        };
        let mut state = match state {
            Some(state) => state,
            None => self.store.get(&Key::target_state(&purpose.target)).await?.ok_or(Error::NotFound)?,
        };
        state.refund_send(self.challenge.quota(), settings.target_windows(policy), code.asked_at);
        Ok(Some(state))
    }

    /// The write to the target's lock. With no `state`, a wrong code's holds only if it is the first.
    fn count_failures(
        &self,
        right: bool,
        consumed: bool,
        state: Option<TargetState>,
        now: Timestamp,
    ) -> Vec<Write> {
        let (Self { runtime, challenge, .. }, limits) = (self, &self.runtime.settings.limits);
        // Where a resend renews nothing, running out of attempts does not make way for a new challenge.
        let renews =
            runtime.settings.context(&challenge.purpose.context).is_none_or(|policy| policy.resend_renews);
        let finished = consumed || (renews && challenge.attempts_remaining() == 0);
        let before = state.as_ref().map(|state| state.lock(challenge.quota())).unwrap_or_default();
        let lock =
            if right { Lock::default() } else { before.after_failure(limits.lock_after_failures, now) };
        let mut writes = vec![match state {
            None if right => targets::clear_failures(challenge, finished),
            None => targets::first_failure(challenge, lock, finished),
            Some(mut state) => {
                state.set_lock(challenge.quota(), lock);
                if finished {
                    state.finish(&challenge.slot_name(), challenge.latest_send_id());
                }
                targets::replace(&challenge.purpose.target, &mut state, &limits.per_target, now)
            }
        }];
        if lock.check(now).is_err() {
            let data = json!({"lockedUntil": lock.locked_until.rfc3339(), "failures": lock.failures});
            writes.extend(webhook::about(runtime, "target.locked", &challenge.purpose, data));
            let at_second_step = challenge.lane == Lane::SecondFactor;
            let task = Task::Locked { target: challenge.purpose.target.clone(), at_second_step };
            writes.extend(runtime.settings.accounts.enabled.then(|| jobs::create(task, now)));
        }
        writes
    }

    /// Who must hear of a right code.
    fn jobs(
        &self,
        code: &IssuedCode,
        user_id: Option<uuid::Uuid>,
        now: Timestamp,
    ) -> impl Iterator<Item = Write> {
        let Challenge { purpose, sent, .. } = self.challenge;
        let mut data = json!({"channel": self.challenge.channel_of(code), "bind": purpose.bind, "verifiedAt": now.rfc3339()});
        if let Some(id) = user_id {
            data["userId"] = json!(id);
        }
        let provider = sent.as_ref().and_then(|sent| Some(sent.route.as_ref()?.provider.clone()));
        let message = sent.as_ref().and_then(|sent| sent.verification.clone());
        let approval =
            message.map(|verification| jobs::create(Task::Approve { verification, provider }, now));
        webhook::about(self.runtime, "challenge.verified", purpose, data).into_iter().chain(approval)
    }
}
