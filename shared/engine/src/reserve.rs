//! The first half of a request: look at every limit, count the send, and store the code's hash.
//!
//! The target's state is written last, and only if it is as it was read. So nothing is sent uncounted, and of
//! parallel requests for one target one wins.

use std::time::Duration;

use futures_util::future::join;
use rules::Error;
use rules::adaptive::Evidence;
use rules::challenge::Challenge;
use rules::code::Code;
use rules::error::{Block, Limit};
use rules::history::Route;
use rules::owner::{Owner, Quota, slot_name};
use rules::pumping::Prefix;
use rules::target_state::{Issued, Replay, TargetState, refuse_if_waiting};
use rules::time::Timestamp;
use runtime::settings::Context;
use runtime::{Runtime, log};
use store::{Decision, Items, Key, Store, Take, Write, ranges, targets};

use crate::adaptive::{AdaptiveGuard, BusyCountries};
use crate::gate::{CodeSend, Gate, Pass};
use crate::guard;
use crate::issue::{Counted, Issue, Reservation, Writes};
use crate::refusal::refuse;
use crate::request::Request;
use crate::route_choice::RouteChoice;

/// Longer than usual, because a repeated `Idempotency-Key` waits here for the first request's send.
const TIME_LIMIT: Duration = Duration::from_secs(5);
/// Long enough for a request that has been counted to write the target's state.
const TIME_TO_STORE: Duration = Duration::from_millis(150);

pub(crate) enum Reserved {
    /// With the routes for a first send.
    Now(Box<Reservation>, Pass, Vec<Route>),
    /// By an earlier request with the same `Idempotency-Key`.
    Before(Issued),
}

pub(crate) struct Reserve<'a> {
    pub runtime: &'a Runtime,
    pub store: &'a Store,
    pub busy: &'a BusyCountries,
    pub request: &'a Request,
    pub policy: &'a Context,
    /// With none, the send is queued for the worker.
    pub code: Option<&'a Code>,
    /// `None` if this request will send nothing itself.
    pub choice: Option<&'a RouteChoice<'a>>,
}

/// What one read showed.
struct Seen<'a> {
    owner: Option<&'a Owner>,
    gate: Gate<'a>,
    guard: Option<AdaptiveGuard<'a>>,
    state: TargetState,
    read: Items,
    at: Timestamp,
}

impl<'a> Reserve<'a> {
    pub async fn run(&self) -> Result<Reserved, Error> {
        let Self { runtime, store, request, .. } = self;
        let mut seen = self.look().await?;
        let mut reserved = self.reserve(&seen).await;
        // A parallel request with the same key may have taken a limit's last place, and be about to store its reply.
        if request.idempotency.is_some()
            && matches!(reserved, Err(Error::RateLimit { limit, .. }) if limit.is_shared())
        {
            tokio::time::sleep(TIME_TO_STORE).await;
            seen = self.look().await?;
            reserved = self.reserve(&seen).await;
        }
        match reserved {
            Err(error) if error != Error::Unavailable => {
                let live = seen.state.live_slot(&slot_name(&request.context, seen.owner), seen.at);
                Err(refuse(store, request.event(live.map(|slot| slot.challenge_id)), error, runtime.now())
                    .await)
            }
            reserved => reserved,
        }
    }

    async fn look(&self) -> Result<Seen<'a>, Error> {
        let mut seen = self.look_as(self.request.owner.as_ref()).await?;
        // With too many devices, this one goes as anyone would.
        if self.has_place(&mut seen.state, seen.owner, seen.at) { Ok(seen) } else { self.look_as(None).await }
    }

    /// Reads everything in one batch, and again while a request with the same key is sending.
    async fn look_as(&self, owner: Option<&'a Owner>) -> Result<Seen<'a>, Error> {
        let Self { runtime, store, busy, request, policy, .. } = *self;
        let Request { target, channel, caller, limit_keys, .. } = request;
        let (quota, account) = (self.quota(owner), request.account());
        let seen = store.change_within(TIME_LIMIT, |_| async move {
            let at = runtime.now();
            let gate = Gate::for_code(
                runtime,
                &CodeSend { target, channel: *channel, quota, account, caller, limit_keys },
                at,
            );
            let guard = AdaptiveGuard::new(runtime, store, busy, request, quota, at);
            let mut keys = gate.keys();
            keys.push(Key::target_state(target));
            keys.extend(self.range(quota).iter().flat_map(|range| ranges::keys(range, at)));
            // Only a known address can have bounced, so under `known_only` the worker checks this, out of sight.
            keys.extend((!target.is_phone() && !policy.known_only).then(|| Key::suppression(target)));
            let mut optional = guard.as_ref().map(AdaptiveGuard::keys).unwrap_or_default();
            optional.extend(self.choice.and_then(RouteChoice::key));
            let (read, has_counts) = store.read_with_optional(keys, optional).await?;
            self.choice.iter().filter(|_| has_counts).for_each(|choice| choice.keep(&read));
            let state: TargetState = read.get(&Key::target_state(target))?.unwrap_or_default();
            Ok(match self.replay(&state, at) {
                Some(Replay { sending_until: Some(_), .. }) => Decision::not_yet(Duration::ZERO),
                _ => {
                    Decision::done(Seen { owner, gate, guard: guard.filter(|_| has_counts), state, read, at })
                }
            })
        });
        seen.await
    }

    async fn reserve(&self, seen: &Seen<'_>) -> Result<Reserved, Error> {
        let Self { runtime, store, request, policy, code, choice, .. } = *self;
        let Seen { owner, gate, guard, state, at, .. } = seen;
        if let Some(replay) = self.replay(state, *at) {
            return Ok(Reserved::Before(replay.issued.clone()));
        }
        let evidence = self.check(seen).await?;
        let judged = guard.as_ref().zip(evidence.as_ref());
        let (exact, later) = judged.map(|(guard, evidence)| guard.places(evidence)).unzip();
        let counted = Counted {
            at: *at,
            network: gate.network(),
            exact_places: exact.filter(|exact| !exact.places.is_empty()),
            later_places: later,
            in_range: self.range(self.quota(*owner)).is_some(),
        };
        let mut allowances = Vec::new();
        if let Some(((guard, evidence), exact)) = judged.zip(counted.exact_places.as_ref()) {
            allowances.extend(exact.places.iter().map(|place| guard.take(evidence, exact, place)));
        }
        let (routes, trial) = choice.map(|choice| choice.first(state)).unwrap_or_default();
        let (route, trial) = (routes.first(), trial.as_ref().filter(|_| request.is_reported()));
        let issue = Issue {
            runtime,
            request,
            owner: *owner,
            policy,
            code,
            route,
            trial,
            counted: &counted,
            now: *at,
        };
        let (writes, reservation) = issue.plan(state.clone());

        let (pass, is_stored) = self.count_and_store(seen, allowances, writes).await?;
        let stored = match is_stored {
            Ok(true) => Ok(Ok(reservation)),
            Ok(false) => store.change_within(TIME_LIMIT, |refused| self.plan_again(issue, refused)).await,
            Err(error) => Err(error),
        };
        match stored {
            Ok(Ok(reservation)) => Ok(Reserved::Now(reservation.into(), pass, routes)),
            // The job may have been stored, though the store did not say so.
            Err(Error::Unavailable) if code.is_none() => Err(Error::Unavailable),
            Ok(Err(replayed)) => {
                pass.give_back(store).await;
                Ok(Reserved::Before(replayed))
            }
            Err(error) => {
                pass.give_back(store).await;
                Err(error)
            }
        }
    }

    /// Everything that can refuse the send before anything is counted. Gives what the adaptive guard judged by.
    async fn check(&self, seen: &Seen<'_>) -> Result<Option<Evidence>, Error> {
        let Seen { owner, gate, guard, state, read, at } = seen;
        let (target, quota) = (&self.request.target, self.quota(*owner));
        // Before the guard, which would ask for a puzzle that cannot help.
        gate.rulings.refuse_if_blocked(read)?;
        state.lock(quota).check(*at)?;
        if targets::is_suppressed(read, target, matches!(quota, Quota::Device(_)), *at)? {
            return Err(Error::Blocked(Block::Suppressed));
        }
        refuse_if_waiting([self.waits(state, *owner, *at), gate.waits(read)?].concat())?;
        let mut judged = None;
        if let Some(guard) = guard
            && let Some(evidence) = guard.evidence(read, gate.rulings.trusts_network(read)?).await
        {
            guard.judge(&evidence).await?;
            judged = Some(evidence);
        }
        if let Some(range) = self.range(quota)
            && self.runtime.settings.guard.prefix.blocks(&range, &ranges::traffic(read, &range, *at)?)
        {
            return Err(Error::Blocked(Block::Prefix));
        }
        Ok(judged)
    }

    /// Passes the gate, and then gives whether `writes` went through. They do not if a rival wrote first.
    async fn count_and_store<'b>(
        &'b self,
        seen: &'b Seen<'b>,
        allowances: Vec<Take<'b>>,
        writes: Writes,
    ) -> Result<(Pass, Result<bool, Error>), Error> {
        let (store, has_room) = (self.store, seen.gate.has_room(&seen.read)?);
        let passing = seen.gate.pass(store, &seen.read, allowances);
        let Writes::InTurn { challenge, state } = writes else {
            let pass = passing.await?;
            return Ok((
                pass,
                store.transact(writes.together()).await.map(|it| it.is_ok()).map_err(Into::into),
            ));
        };
        let unused = vec![Write::delete(challenge.key().clone())];
        // Side by side saves a round trip. Near a budget's end, it would store challenges for refused requests.
        let (passed, created) = match has_room {
            true => join(passing, store.write(*challenge)).await,
            false => (Ok(passing.await?), store.write(*challenge).await),
        };
        let is_stored = match (&passed, created) {
            (Ok(_), Ok(Ok(()))) => store.write(*state).await.map(|written| written.is_ok()),
            (_, created) => created.map(|_| false),
        };
        if matches!(is_stored, Ok(false)) {
            store.transact(unused).await.map(drop).unwrap_or_else(log::note_fault);
        }
        Ok((passed?, is_stored.map_err(Into::into)))
    }

    /// After a rival's write. The send is counted already, so only the target's own limits are checked again.
    /// The inner `Err` is the reply of a rival that had the same key.
    async fn plan_again(
        &self,
        issue: Issue<'_>,
        refused: Items,
    ) -> Result<Decision<Result<Reservation, Issued>>, Error> {
        let (owner, now) = (issue.owner, self.runtime.now());
        let mut state = self.store.get(&Key::target_state(&self.request.target)).await?.unwrap_or_default();
        match self.replay(&state, now) {
            Some(Replay { sending_until: Some(_), .. }) => return Ok(Decision::not_yet(Duration::ZERO)),
            Some(replay) => return Ok(Decision::done(Err(replay.issued.clone()))),
            None => {}
        }
        if !self.has_place(&mut state, owner, now) {
            return Ok(Decision::not_yet(Duration::ZERO));
        }
        self.note_ended(&mut state, owner, &refused, now)?;
        state.lock(self.quota(owner)).check(now)?;
        refuse_if_waiting(self.waits(&state, owner, now))?;
        let (writes, reservation) = Issue { now, ..issue }.plan(state);
        Ok(Decision::new(writes.together(), Ok(reservation)))
    }

    /// A challenge that refused a resend has ended, though the write that notes it in the state has not landed.
    fn note_ended(
        &self,
        state: &mut TargetState,
        owner: Option<&Owner>,
        refused: &Items,
        now: Timestamp,
    ) -> Result<(), Error> {
        let name = slot_name(&self.request.context, owner);
        let live = state.live_slot(&name, now);
        let Some(slot) = live.filter(|slot| refused.has(&Key::challenge(slot.challenge_id))).cloned() else {
            return Ok(());
        };
        let challenge: Option<Challenge> = refused.get(&Key::challenge(slot.challenge_id))?;
        // Out of attempts, where a new challenge would renew what a resend may not.
        if !self.policy.resend_renews && challenge.is_some_and(|challenge| challenge.ended(now).is_none()) {
            return Err(Error::MaxAttempts);
        }
        state.finish(&name, &slot.send_id);
        Ok(())
    }

    /// The target's own limits that stand in the way, each with its wait.
    fn waits(&self, state: &TargetState, owner: Option<&Owner>, now: Timestamp) -> Vec<(Limit, u32)> {
        let Self { runtime, request, policy, .. } = self;
        let (name, windows) = (slot_name(&request.context, owner), runtime.settings.target_windows(policy));
        let mut waits = state.waits(&name, self.quota(owner), request.withheld, windows, now);
        let full = state
            .live_slot(&request.context, now)
            .filter(|slot| policy.max_sends.is_some_and(|max| slot.sends >= max));
        waits.extend(full.map(|slot| (Limit::PerChallenge, now.seconds_until(slot.expires_at))));
        waits
    }

    /// False for a device beyond those that a target can have.
    fn has_place(&self, state: &mut TargetState, owner: Option<&Owner>, now: Timestamp) -> bool {
        let windows = &self.runtime.settings.limits.per_target;
        owner.and_then(Owner::device).is_none_or(|id| state.admit_device(id, windows, now))
    }

    fn replay<'s>(&self, state: &'s TargetState, now: Timestamp) -> Option<&'s Replay> {
        state.replay(self.request.idempotency.as_ref()?, now)
    }

    fn range(&self, quota: Quota) -> Option<Prefix<'a>> {
        guard::range(self.runtime, &self.request.target, quota).filter(|_| self.request.is_reported())
    }

    fn quota<'o>(&self, owner: Option<&'o Owner>) -> Quota<'o> {
        Quota::of(self.request.lane, owner)
    }
}
