//! The sends that the worker makes: a queued one, and a second try after a late "undelivered".
//!
//! Each stores its code's hash by a write that succeeds once. So a repeated job sends nothing twice,
//! and a worker that dies in between sends nothing at all: the person asks again.
//! A send that every provider surely turned away for now gives its hash up, and is tried again.

use std::sync::Arc;

use crate::rulings::RulingsCheck;
use crate::sender::{CodeToSend, Sender};
use async_trait::async_trait;
use rules::Error;
use rules::challenge::{Challenge, IssuedCode, Purpose};
use rules::code::Code;
use rules::history::{Dispatch, FailureKind, ProviderResult, Receipts, Route};
use rules::job::Job;
use rules::owner::Quota;
use rules::sending::Sending;
use rules::target_state::TargetState;
use rules::time::{MINUTE, Timestamp};
use runtime::settings::{Context, RELAYED};
use runtime::{Runtime, log};
use store::{Key, Store, StoreError, Write, challenges, history, jobs, targets};

use crate::gate::{Gate, Pass};
use crate::records::{accepted, dispatches, records, sent_as, sent_by};
use crate::route_choice::{KnownRoutes, RouteChoice, Wanted, remember_barred, remember_if_barred};
use crate::settle::Settle;
use crate::webhook;

/// How long a receipt waits for the record of its own send, which it can overtake.
const WAITS_FOR_RECORD: u32 = 3 * MINUTE;

const ABANDONED_AFTER: u32 = 5 * MINUTE;

/// Someone is waiting for the code, so pauses grow no longer than this unless a provider asks.
const LONGEST_PAUSE: u32 = 30;

/// What the engine cannot know for itself of the people whom it sends to.
#[async_trait]
pub trait Recipients: Sync {
    /// Whether a `known_only` context may send this code.
    async fn is_known(&self, purpose: &Purpose) -> Result<bool, StoreError>;

    /// Whether something else went in this code's place, so that no code may follow it.
    async fn is_withheld(&self, purpose: &Purpose) -> Result<bool, StoreError>;
}

/// A challenge whose latest code is the one that a job is about.
struct Current<'a> {
    challenge: &'a Challenge,
    issued: &'a IssuedCode,
    policy: &'a Context,
    code: Code,
}

pub struct QueuedSends {
    runtime: Arc<Runtime>,
    store: Store,
    sender: Arc<dyn Sender>,
    known: KnownRoutes,
}

impl QueuedSends {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime), sender, known: KnownRoutes::default() }
    }

    /// Gives a word for what happened.
    pub async fn send(
        &self,
        recipients: &dyn Recipients,
        job: &Job,
        sending: &Sending,
    ) -> Result<&'static str, StoreError> {
        let (purpose, target) = (&sending.purpose, &sending.purpose.target);
        log::note_challenge(purpose.id);
        log::note_target(target);
        if job.held_until > self.runtime.now() {
            return Ok("not_due");
        }
        let challenge_key = Key::challenge(purpose.id);
        let rulings = RulingsCheck::new(&self.runtime, target, sending.caller.ip, self.runtime.now());
        let keys = [challenge_key.clone(), Key::suppression(target)].into_iter().chain(rulings.key());
        let items = self.store.read(keys).await?;
        let Some(challenge) = items.get::<Challenge>(&challenge_key)? else {
            return self.close(job, Vec::new(), "erased").await;
        };
        let is_drawn =
            challenge.codes.iter().any(|code| code.send_id == sending.send_id && code.hash.is_some());
        if is_drawn {
            return self.leave(job).await;
        }
        let unsent = async |why| self.close(job, records(sending, &[], why, self.runtime.now()), why).await;
        let Some(current) = self.current(&challenge, &sending.send_id) else {
            let was_put_off =
                job.held_until > job.created_at && challenge.latest_send_id() == sending.send_id;
            return if was_put_off {
                self.give_up(job, sending, &[], "too_late").await
            } else {
                unsent("too_late").await
            };
        };
        if current.policy.known_only && !recipients.is_known(&sending.purpose).await? {
            return unsent("unknown_target").await;
        }
        let for_owner = current.policy.known_only || matches!(sending.quota(), Quota::Device(_));
        if targets::is_suppressed(&items, target, for_owner, self.runtime.now())? {
            return unsent("suppressed").await;
        }
        let pass = match Pass::of_queued(&self.runtime, sending, &rulings, &items) {
            Ok(pass) => pass,
            Err(blocked) => return unsent(blocked.reason()).await,
        };
        let ((choice, state), sent_before) = (self.choice(&current).await?, challenge.sent.clone());
        let (routes, trial) = if challenge.codes.len() == 1 {
            choice.first(&state)
        } else {
            (choice.after(sent_before.as_ref(), &state), None)
        };
        let sending = &Sending { trial, sent_before, ..sending.clone() };
        if !self.store_code(&current, false).await? {
            return self.leave(job).await;
        }

        let results = self.sender.deliver(pass.clear(self.outgoing(&current, &routes))).await;
        let Err(error) = accepted(&results, target) else {
            let mut writes = records(sending, &results, "sent", self.runtime.now());
            writes.push(challenges::mark_sent(
                purpose.id,
                &sent_as(sending, &results),
                current.policy.codes_kept(),
            ));
            return self.close(job, writes, "sent").await;
        };
        if let Some(at) = self.next_try(job, &results).filter(|at| *at < current.issued.expires_at) {
            let tries = dispatches(purpose, &sending.send_id, &[], &results, self.runtime.now());
            let writes = [challenges::undraw(purpose.id, &self.hash(&current)), jobs::put_off(job, at)];
            if self.store.transact(tries.iter().map(history::dispatch).chain(writes).collect()).await?.is_ok()
            {
                return Ok("put_off");
            }
        }
        self.give_up(job, sending, &results, error.reason()).await
    }

    /// `None` unless nothing can have gone, and some provider's refusal may pass.
    fn next_try(&self, job: &Job, results: &[ProviderResult]) -> Option<Timestamp> {
        let (failures, now) =
            (results.iter().filter_map(|result| result.failure.as_ref()), self.runtime.now());
        if failures.clone().any(|failure| failure.kind != FailureKind::Declined) {
            return None;
        }
        let asked = failures.filter_map(|failure| failure.retry.asked_seconds()).min()?;
        Some(job.next_try(now, None)?.min(now.plus(LONGEST_PAUSE)).max(now.plus(asked)))
    }

    async fn give_up(
        &self,
        job: &Job,
        sending: &Sending,
        results: &[ProviderResult],
        reason: &'static str,
    ) -> Result<&'static str, StoreError> {
        let Self { runtime, store, .. } = self;
        remember_if_barred(runtime, store, &sending.purpose.target, results).await;
        // Under `known_only`, a refund or a lifted cooldown would show that there was someone to send to.
        if runtime.settings.context(&sending.purpose.context).is_some_and(|policy| policy.known_only) {
            let mut writes = records(sending, results, reason, runtime.now());
            writes.extend(webhook::undelivered(runtime, &sending.purpose, reason));
            return self.close(job, writes, reason).await;
        }
        let released =
            Settle { runtime, store, sending, results }.release(reason, Some(jobs::finish(job))).await;
        Ok(released.map_or_else(|fault| fault.reason(), |()| reason))
    }

    /// Moves an open challenge to its next provider, once for each send, with a new code since none is kept.
    pub async fn reroute(
        &self,
        recipients: &dyn Recipients,
        job: &Job,
        provider: &str,
        message_id: &str,
    ) -> Result<&'static str, StoreError> {
        let dispatch_key = &Key::dispatch(provider, message_id);
        let items = self.store.read([dispatch_key.clone()]).await?;
        let receipts: Receipts = items.get(dispatch_key)?.unwrap_or_default();
        let Ok(Some(dispatch)) = items.get::<Dispatch>(dispatch_key) else {
            return match job
                .next_try(self.runtime.now(), None)
                .filter(|at| *at < job.created_at.plus(WAITS_FOR_RECORD))
            {
                Some(at) => self.store.update(jobs::put_off(job, at)).await.map(|_| "put_off"),
                None => self.close(job, Vec::new(), "unknown_message").await,
            };
        };
        log::note_challenge(dispatch.challenge_id);
        log::note_target(&dispatch.target);
        if receipts.is_final {
            remember_barred(&self.runtime, &self.store, &dispatch.target, &dispatch.result.route).await;
        }
        let challenge: Option<Challenge> = self.store.get(&Key::challenge(dispatch.challenge_id)).await?;
        let current = challenge.as_ref().and_then(|challenge| self.current(challenge, &dispatch.send_id));
        let Some(current) = current.filter(|_| receipts.delivered_at.is_none()) else {
            return self.close(job, Vec::new(), "too_late").await;
        };
        let purpose = &current.challenge.purpose;
        let skip = [dispatch.tried_before, vec![dispatch.result.route]].concat();
        if recipients.is_withheld(purpose).await? {
            return self.close(job, Vec::new(), "undelivered").await;
        }
        // Rerouted, and this receipt is the one that caused it, not one for the second message.
        if current.issued.rerouted && !dispatch.is_reroute {
            return self.leave(job).await;
        }
        let undelivered = async |why| {
            self.close(job, Vec::from_iter(webhook::undelivered(&self.runtime, purpose, why)), why).await
        };
        let sent_before = current.challenge.sent.as_ref();
        let (choice, state) = self.choice(&current).await?;
        let mut routes = choice.after(sent_before, &state);
        routes.retain(|route| !skip.contains(route));
        // A relayed code is not kept, and one that we drew would be of no use.
        if receipts.is_final || current.issued.rerouted || routes.is_empty() || purpose.context == RELAYED {
            return undelivered("undelivered").await;
        }
        let gate =
            Gate::for_reroute(&self.runtime, current.challenge, current.issued.channel, self.runtime.now());
        let pass = match gate.read_and_pass(&self.store).await {
            Ok(pass) => pass,
            Err(Error::Unavailable) => return Ok("unavailable"),
            // The first code stays, since a receipt can be wrong.
            Err(error) => return undelivered(error.reason()).await,
        };
        if !self.store_code(&current, true).await? {
            pass.give_back(&self.store).await;
            return self.leave(job).await;
        }

        let results = self.sender.deliver(pass.clear(self.outgoing(&current, &routes))).await;
        let (result, outcome) = match accepted(&results, &purpose.target) {
            Ok(_) => {
                let sent = sent_by(&dispatch.send_id, &results).following(sent_before);
                ("rerouted", Some(challenges::mark_sent(purpose.id, &sent, current.policy.codes_kept())))
            }
            Err(error) => (error.reason(), webhook::undelivered(&self.runtime, purpose, error.reason())),
        };
        let records = dispatches(purpose, &dispatch.send_id, &skip, &results, self.runtime.now());
        self.close(job, records.iter().map(history::dispatch).chain(outcome).collect(), result).await
    }

    /// Ends a job along with `writes`, unless another run of it has.
    async fn close(
        &self,
        job: &Job,
        mut writes: Vec<Write>,
        result: &'static str,
    ) -> Result<&'static str, StoreError> {
        writes.push(jobs::finish(job));
        self.store.transact(writes).await.map(|_| result)
    }

    /// Another run of this job drew the code, and ends the job once it has sent. If it died, the sweep does.
    async fn leave(&self, job: &Job) -> Result<&'static str, StoreError> {
        if job.created_at.plus(ABANDONED_AFTER) <= self.runtime.now() {
            self.close(job, Vec::new(), "abandoned").await
        } else {
            Ok("repeated")
        }
    }

    fn current<'a>(&'a self, challenge: &'a Challenge, send_id: &str) -> Option<Current<'a>> {
        let is_open = challenge.ended(self.runtime.now()).is_none() && challenge.attempts_remaining() > 0;
        let issued = challenge.codes.first().filter(|issued| is_open && issued.send_id == send_id)?;
        let policy = self.runtime.context(&challenge.purpose.context, challenge.private).ok()?;
        Some(Current { challenge, issued, policy, code: policy.draw_code() })
    }

    async fn store_code(&self, current: &Current<'_>, rerouted: bool) -> Result<bool, StoreError> {
        let (id, now) = (current.challenge.purpose.id, self.runtime.now());
        let write = challenges::redraw(id, current.issued, &self.hash(current), rerouted, now);
        Ok(self.store.transact(vec![write]).await?.is_ok())
    }

    fn hash(&self, Current { challenge, issued, code, .. }: &Current) -> String {
        challenge.purpose.hash(&self.runtime.keyring, code, issued.ignore_case)
    }

    async fn choice<'a>(
        &'a self,
        Current { challenge, issued, policy, .. }: &Current<'a>,
    ) -> Result<(RouteChoice<'a>, TargetState), StoreError> {
        let wanted = Wanted::of(&challenge.purpose, policy, issued.channel, issued.is_auto);
        let choice = RouteChoice::new(&self.runtime, self.sender.as_ref(), &self.known, &wanted);
        let state_key = Key::target_state(&challenge.purpose.target);
        let needed = Vec::from_iter(choice.is_learned().then(|| state_key.clone()));
        let (read, has_counts) = self.store.read_with_optional(needed, Vec::from_iter(choice.key())).await?;
        if has_counts {
            choice.keep(&read);
        }
        Ok((choice, read.get(&state_key)?.unwrap_or_default()))
    }

    fn outgoing<'a>(&self, current: &'a Current, routes: &'a [Route]) -> CodeToSend<'a> {
        let Current { challenge, issued, policy, code } = current;
        // Rounded, so that the second spent in the queue does not turn "5 minutes" into "4".
        let left = self.runtime.now().seconds_until(issued.expires_at);
        let lasts_seconds = if left + 10 >= policy.ttl_seconds { policy.ttl_seconds } else { left };
        let (wording, attempts) = (&issued.wording, challenge.attempts_remaining());
        CodeToSend {
            purpose: &challenge.purpose,
            policy,
            code,
            routes,
            wording,
            lasts_seconds,
            attempts,
            is_queued: true,
        }
    }
}
