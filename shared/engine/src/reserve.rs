//! The first half of a request: check every limit, count the send, and store the code's hash.
//!
//! The shared limits are counted first, and the target's state is written last, only if it is as it was read.
//! So nothing is sent uncounted, and of parallel requests for one target one wins.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::future::{OptionFuture, join};
use rules::Error;
use rules::adaptive::Evidence;
use rules::challenge::Challenge;
use rules::code::Code;
use rules::error::{Block, Limit};
use rules::owner::{Owner, Quota, slot_name};
use rules::target_state::{Issued, TargetState, refuse_if_waiting};
use rules::time::Timestamp;
use runtime::settings::Context;
use runtime::{Runtime, log};
use store::{Decision, Items, Key, Store, places, ranges, targets};

use crate::adaptive::AdaptiveGuard;
use crate::gate::{CodeSend, Gate, Pass};
use crate::issue::{Counted, Issue, Reservation};
use crate::refusal::refuse;
use crate::{Request, guard};

/// Longer than usual, because a repeated `Idempotency-Key` waits here for the first request's send.
const TIME_LIMIT: Duration = Duration::from_secs(5);
/// Long enough for a request that has been counted to write the target's state.
const TWIN_TIME: Duration = Duration::from_millis(150);

pub(crate) enum Reserved {
    Now(Box<Reservation>),
    /// By an earlier request with the same `Idempotency-Key`.
    Before(Issued),
}

struct Reserving<'a> {
    runtime: &'a Runtime,
    store: &'a Store,
    request: &'a Request,
    policy: &'a Context,
    code: Option<&'a Code>,
    /// Settled at the first look at the target, so that every try draws on the same limits.
    owner: OnceLock<Option<&'a Owner>>,
    counted: OnceLock<Counted>,
    pass: OnceLock<Pass>,
    waited_for_twin: AtomicBool,
}

/// With no `code`, the send is queued for the worker.
pub(crate) async fn reserve(
    runtime: &Runtime,
    store: &Store,
    request: &Request,
    policy: &Context,
    code: Option<&Code>,
) -> Result<(Reserved, Option<Pass>), Error> {
    let (owner, counted, pass, waited_for_twin) = Default::default();
    let reserving =
        Reserving { runtime, store, request, policy, code, owner, counted, pass, waited_for_twin };
    let reserved = store.change_within(TIME_LIMIT, |refused| reserving.decide(refused)).await;
    let may_be_sent = match &reserved {
        Ok(Reserved::Now(_)) => true,
        // The job may have been stored, though the store did not say so.
        Err(Error::Unavailable) => code.is_none(),
        _ => false,
    };
    if let Some(counted) = reserving.counted.get().filter(|_| !may_be_sent) {
        store.give_back(counted.refunds.clone()).await;
    }
    let reserved = reserved.inspect(|reserved| match reserved {
        Reserved::Now(reservation) => log::note_challenge(reservation.issued.challenge_id),
        Reserved::Before(issued) => log::note_challenge(issued.challenge_id),
    });
    Ok((reserved?, reserving.pass.into_inner()))
}

impl Reserving<'_> {
    async fn decide(&self, refused: Items) -> Result<Decision<Reserved>, Error> {
        let (Self { runtime, request, policy, code, .. }, now) = (self, self.runtime.now());
        let shared = self.gate(now);
        let guard = AdaptiveGuard::new(runtime, self.store, request, self.quota(), now)
            .filter(|_| self.counted.get().is_none());
        let evidence = OptionFuture::from(guard.as_ref().map(AdaptiveGuard::read));
        let (read, evidence) =
            join(self.store.read([self.own_keys(now), shared.keys()].concat()), evidence).await;
        let read = read?;
        let is_network_trusted = shared.rulings.trusts_network(&read)?;
        let evidence = evidence.flatten().map(|evidence| Evidence { is_network_trusted, ..evidence });
        let mut state: TargetState = read.get(&Key::target_state(&request.target))?.unwrap_or_default();
        if let Some(replay) = request.idempotency.as_ref().and_then(|key| state.replay(key, now)) {
            return Ok(match replay.sending_until {
                Some(_) => Decision::not_yet(Duration::ZERO),
                None => Decision::done(Reserved::Before(replay.issued.clone())),
            });
        }
        if let Quota::Device(id) = self.quota()
            && !state.admit_device(id, &runtime.settings.limits.per_target, now)
        {
            // With too many devices, this one goes as anyone would. Too late for that, it waits like any rival.
            let _ = self.owner.set(None);
            return Ok(Decision::not_yet(Duration::ZERO));
        }
        let owner = *self.owner.get_or_init(|| request.owner.as_ref());
        let admitted = async {
            self.note_ended(&mut state, &refused, now)?;
            self.admit(&state, &shared, &read, guard.as_ref().zip(evidence.as_ref()), now).await
        };
        match admitted.await {
            Ok(counted) => {
                Ok(Issue { runtime, request, owner, policy, code: *code, now }.decide(state, counted))
            }
            Err(Error::Unavailable) => Err(Error::Unavailable),
            Err(error) if self.may_be_twins_doing(&error) => Ok(Decision::not_yet(TWIN_TIME)),
            Err(error) => {
                let live = state.live_slot(&self.slot_name(), now).map(|slot| slot.challenge_id);
                Err(refuse(self.store, request.event(live), error, now).await)
            }
        }
    }

    /// Checks the target's own limits, then counts the send against the shared ones, once.
    async fn admit(
        &self,
        state: &TargetState,
        shared: &Gate<'_>,
        read: &Items,
        guard: Option<(&AdaptiveGuard<'_>, &Evidence)>,
        now: Timestamp,
    ) -> Result<Counted, Error> {
        let Self { request, policy, .. } = self;
        // Before the guard, which would ask for a puzzle that cannot help.
        shared.rulings.refuse_if_blocked(read)?;
        state.lock(self.quota()).check(now)?;
        if targets::is_suppressed(read, &request.target, matches!(self.quota(), Quota::Device(_)), now)? {
            return Err(Error::Blocked(Block::Suppressed));
        }
        let windows = self.runtime.settings.target_windows(policy);
        let mut waits = state.waits(&self.slot_name(), self.quota(), request.withheld, windows, now);
        let full = state
            .live_slot(&request.context, now)
            .filter(|slot| policy.max_sends.is_some_and(|max| slot.sends >= max));
        waits.extend(full.map(|slot| (Limit::PerChallenge, now.seconds_until(slot.expires_at))));
        if let Some(counted) = self.counted.get() {
            return refuse_if_waiting(waits).map(|()| counted.clone());
        }
        refuse_if_waiting([waits, shared.waits(read)?].concat())?;
        let counted = match guard {
            Some((guard, evidence)) => self.take_watched(shared, read, guard, evidence, now).await?,
            None => self.take(shared, read, now).await?,
        };
        Ok(self.counted.get_or_init(|| counted).clone())
    }

    async fn take(&self, gate: &Gate<'_>, read: &Items, at: Timestamp) -> Result<Counted, Error> {
        let range = guard::range(self.runtime, &self.request.target, self.quota());
        if let Some(range) = &range
            && self.runtime.settings.guard.prefix.blocks(range, &ranges::traffic(read, range, at)?)
        {
            return Err(Error::Blocked(Block::Prefix));
        }
        let more = Vec::from_iter(range.as_ref().map(|range| ranges::take(self.store, range, at)));
        drop(self.pass.set(gate.pass(self.store, read, more).await?));
        let refunds =
            gate.refunds().into_iter().chain(range.map(|range| ranges::refund(&range, at))).collect();
        Ok(Counted { at, network: gate.network(), watched: None, refunds })
    }

    /// The guard's counts go beside the limits', and all are given back if either refuses.
    async fn take_watched(
        &self,
        shared: &Gate<'_>,
        read: &Items,
        guard: &AdaptiveGuard<'_>,
        evidence: &Evidence,
        now: Timestamp,
    ) -> Result<Counted, Error> {
        guard.judge(evidence).await?;
        let (refunds, error) = match join(self.take(shared, read, now), guard.count(evidence)).await {
            (Ok(mut counted), Ok(watched)) => {
                counted.refunds.extend(places::refunds(&watched));
                return Ok(Counted { watched: Some(watched), ..counted });
            }
            (Ok(counted), Err(error)) => (counted.refunds, error),
            (Err(error), watched) => (watched.iter().flat_map(places::refunds).collect(), error),
        };
        self.store.give_back(refunds).await;
        Err(error)
    }

    /// A challenge that refused a resend has ended, though the write that notes it in the state has not landed.
    fn note_ended(&self, state: &mut TargetState, refused: &Items, now: Timestamp) -> Result<(), Error> {
        let live = state.live_slot(&self.slot_name(), now);
        let Some(slot) = live.filter(|slot| refused.has(&Key::challenge(slot.challenge_id))).cloned() else {
            return Ok(());
        };
        let challenge: Option<Challenge> = refused.get(&Key::challenge(slot.challenge_id))?;
        // Out of attempts, where a new challenge would renew what a resend may not.
        if !self.policy.resend_renews && challenge.is_some_and(|challenge| challenge.ended(now).is_none()) {
            return Err(Error::MaxAttempts);
        }
        state.finish(&self.slot_name(), &slot.send_id);
        Ok(())
    }

    /// A request with the same key may have taken a limit's last place, and be about to store its reply.
    fn may_be_twins_doing(&self, error: &Error) -> bool {
        self.request.idempotency.is_some()
            && matches!(error, Error::RateLimit { limit, .. } if limit.is_shared())
            && !self.waited_for_twin.swap(true, Ordering::Relaxed)
    }

    fn owner(&self) -> Option<&Owner> {
        self.owner.get().copied().unwrap_or(self.request.owner.as_ref())
    }

    fn quota(&self) -> Quota<'_> {
        Quota::of(self.request.lane, self.owner())
    }

    fn slot_name(&self) -> String {
        slot_name(&self.request.context, self.owner())
    }

    fn own_keys(&self, now: Timestamp) -> Vec<Key> {
        let target = &self.request.target;
        // Only a known address can have bounced, so under `known_only` the worker checks this, out of sight.
        let suppression = (!target.is_phone() && !self.policy.known_only).then(|| Key::suppression(target));
        let range = guard::range(self.runtime, target, self.quota());
        let ranges = range.iter().flat_map(|range| ranges::keys(range, now));
        suppression.into_iter().chain([Key::target_state(target)]).chain(ranges).collect()
    }

    fn gate(&self, at: Timestamp) -> Gate<'_> {
        let Request { target, channel, caller, limit_keys, .. } = self.request;
        let send = CodeSend {
            target,
            channel: *channel,
            quota: self.quota(),
            account: self.request.account(),
            caller,
            limit_keys,
        };
        Gate::for_code(self.runtime, &send, at)
    }
}
