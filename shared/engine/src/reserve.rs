//! The first half of a request: one read, then one transaction that spends quota and stores the code's hash.

use std::time::Duration;

use uuid::Uuid;

use crate::guard::{Charge, Meter};
use crate::{Request, Requests, guard};
use rules::Error;
use rules::challenge::{Challenge, IssuedCode, Lane, Purpose};
use rules::code::Code;
use rules::digest::fingerprint;
use rules::error::{Block, Limit};
use rules::history::Caller;
use rules::job::{Sending, Task};
use rules::tally::Window;
use rules::target_state::{Issued, Replay, Slot, TargetState, refuse_if_waiting};
use rules::time::Timestamp;
use runtime::log;
use runtime::random;
use runtime::sender::DELIVERY_TIME;
use runtime::settings::Context;
use store::counters::Counter;
use store::{Backoff, Items, Key, Write, challenges, jobs, targets};

/// Longer than usual, because a repeated `Idempotency-Key` waits here for the first request's send.
const RESERVE_PATIENCE: Duration = Duration::from_secs(5);

pub enum Reserved {
    Now(Box<Reservation>),
    /// By an earlier request with the same `Idempotency-Key`.
    Before(Issued),
}

pub struct Reservation {
    pub sending: Sending,
    pub issued: Issued,
    /// As it was written.
    pub state: TargetState,
}

impl Requests {
    /// With no `code`, the send is queued for the worker.
    pub(crate) async fn reserve(
        &self,
        request: &Request,
        policy: &Context,
        code: Option<&Code>,
    ) -> Result<Reserved, Error> {
        let state_key = Key::target_state(&request.target);
        // Only a known address can have bounced, so under `known_only` the worker checks this, out of sight.
        let suppression =
            (!request.target.is_phone() && !policy.known_only).then(|| Key::suppression(&request.target));
        let mut network = self.network_sends(&request.caller, request.lane);
        let mut backoff = Backoff::of(RESERVE_PATIENCE);
        let mut ended_send: Option<String> = None;
        loop {
            let now = self.runtime.now();
            let meter = guard::meter(&self.runtime, &request.target, request.lane, now);
            let shared_keys = network.iter().map(Counter::key).chain(meter.iter().flat_map(Meter::keys));
            let keys: Vec<Key> = shared_keys.chain(suppression.clone()).chain([state_key.clone()]).collect();
            let items = self.store.read(keys).await?;
            network.iter_mut().try_for_each(|counter| counter.load(&items))?;
            let mut state: TargetState = items.get(&state_key)?.unwrap_or_default();
            if let Some(send_id) = &ended_send {
                state.finish(&request.context, send_id);
            }
            let live = state.live_slot(&request.context, now).cloned();

            if let Some(replay) = request.idempotency.as_ref().and_then(|key| state.replay(key, now)) {
                if replay.sending_until.is_none() {
                    log::note_challenge(replay.issued.challenge_id);
                    return Ok(Reserved::Before(replay.issued.clone()));
                }
                backoff.pause().await?;
                continue;
            }
            let charge = match self
                .check_target(request, policy, &state, &items, now)
                .and_then(|waits| admit(waits, &items, network.as_ref(), meter.as_ref(), now))
            {
                Ok(charge) => charge,
                Err(error) => {
                    return Err(self.refuse(request.event(live.map(|slot| slot.challenge_id)), error).await);
                }
            };
            let (reservation, writes) = self.plan(request, policy, code, state, charge, now);
            let Err(refused) = self.store.transact(writes).await? else {
                log::note_challenge(reservation.issued.challenge_id);
                return Ok(Reserved::Now(Box::new(reservation)));
            };
            // The challenge ended, and the write that would have noted it in the state has not landed.
            if let Some(slot) = live.filter(|slot| refused.has(&Key::challenge(slot.challenge_id))) {
                let challenge: Option<Challenge> = refused.get(&Key::challenge(slot.challenge_id))?;
                // Out of attempts, where a new challenge would renew what a resend may not.
                if !policy.resend_renews && challenge.is_some_and(|challenge| challenge.ended(now).is_none())
                {
                    return Err(self
                        .refuse(request.event(Some(slot.challenge_id)), Error::MaxAttempts)
                        .await);
                }
                ended_send = Some(slot.send_id);
            }
            backoff.pause().await?;
        }
    }

    pub(crate) fn network_sends(&self, caller: &Caller, lane: Lane) -> Option<Counter<'_>> {
        Counter::new(
            &format!("sends#{}", <&str>::from(lane)),
            caller.network().as_deref(),
            &self.runtime.settings.limits.per_ip,
        )
    }

    pub(crate) fn target_windows(&self, policy: &Context) -> &[Window] {
        if policy.max_sends.is_some() { &[] } else { &self.runtime.settings.limits.per_target }
    }

    /// Refuses a target that is locked or suppressed, and gives the waits that its own limits ask for.
    fn check_target(
        &self,
        request: &Request,
        policy: &Context,
        state: &TargetState,
        items: &Items,
        now: Timestamp,
    ) -> Result<Vec<(Limit, u32)>, Error> {
        state.lock(request.lane).check(now)?;
        if targets::is_suppressed(items, &request.target, now)? {
            return Err(Error::Blocked(Block::Suppressed));
        }
        let mut waits =
            state.waits(&request.context, request.lane, request.withheld, self.target_windows(policy), now);
        let full = state
            .live_slot(&request.context, now)
            .filter(|slot| policy.max_sends.is_some_and(|max| slot.sends >= max));
        waits.extend(full.map(|slot| (Limit::PerChallenge, now.seconds_until(slot.expires_at))));
        Ok(waits)
    }

    /// Adds to the charge's writes a resend or a new challenge, and the target's new state.
    fn plan(
        &self,
        request: &Request,
        policy: &Context,
        code: Option<&Code>,
        mut state: TargetState,
        Charge { shard, mut writes }: Charge,
        now: Timestamp,
    ) -> (Reservation, Vec<Write>) {
        let terms = fingerprint(&[request.bind.as_deref().unwrap_or_default(), request.lane.into()]);
        let live = state.live_slot(&request.context, now);
        let resent = live.filter(|slot| slot.terms == terms).cloned();
        let id = resent.as_ref().map_or_else(Uuid::new_v4, |slot| slot.challenge_id);
        let sending = Sending {
            purpose: Purpose {
                id,
                context: request.context.clone(),
                target: request.target.clone(),
                bind: request.bind.clone(),
            },
            send_id: random::id(),
            at: now,
            lane: request.lane,
            channel: request.channel,
            caller: request.caller.clone(),
            idempotency: request.idempotency.clone(),
            slot_before: state.slots.get(&request.context).cloned(),
            replaced: live.filter(|slot| slot.terms != terms).map(|slot| slot.challenge_id),
            shard,
        };
        let kept_expiry = resent.as_ref().filter(|_| !policy.resend_renews).map(|slot| slot.expires_at);
        let (expires_at, resend_at) =
            (kept_expiry.unwrap_or(now.plus(policy.ttl_seconds)), now.plus(policy.cooldown_seconds));
        let issued_code = IssuedCode {
            send_id: sending.send_id.clone(),
            hash: code.map(|code| sending.purpose.hash(&self.runtime.keyring, code, policy.ignores_case())),
            ignore_case: policy.ignores_case(),
            channel: request.channel,
            wording: request.wording.clone(),
            expires_at,
            asked_at: now,
            rerouted: false,
        };
        writes.push(match resent {
            Some(_) => challenges::resend(
                id,
                &issued_code,
                policy.codes_kept(),
                policy.resend_renews.then_some(policy.max_attempts),
                now,
            ),
            None => challenges::create(&new_challenge(&sending, policy, issued_code)),
        });
        writes.extend(sending.replaced.map(|old| challenges::cancel(old, &id.to_string(), now)));
        writes.extend(code.is_none().then(|| jobs::create(Task::Send(Box::new(sending.clone())), now)));

        let issued = Issued {
            challenge_id: id,
            expires_in: now.seconds_until(expires_at),
            resend_at,
            resend_in: policy.cooldown_seconds,
            code_length: code.map_or(policy.code_length, |code| code.reveal().len()),
            channel: request.channel,
            fallback_reason: None,
        };
        if let Some(fingerprint) = request.idempotency.clone() {
            let sending_until = code.map(|_| now.plus(DELIVERY_TIME.as_secs() as u32 + 5));
            state
                .replays
                .insert(0, Replay { fingerprint, issued: issued.clone(), sending_until, expires_at });
        }
        let sends = resent.map_or(1, |slot| slot.sends + 1);
        let slot = Slot {
            challenge_id: id,
            send_id: sending.send_id.clone(),
            terms,
            expires_at,
            resend_at,
            sends,
            withheld: request.withheld,
        };
        state.start_send(&request.context, request.lane, slot, self.target_windows(policy), now);
        writes.push(targets::replace(
            &request.target,
            &mut state,
            &self.runtime.settings.limits.per_target,
            now,
        ));
        (Reservation { sending, issued, state }, writes)
    }
}

/// Checks the limits that many targets share, and gives the writes that count this send against them.
fn admit(
    waits: Vec<(Limit, u32)>,
    items: &Items,
    network: Option<&Counter>,
    meter: Option<&Meter>,
    now: Timestamp,
) -> Result<Charge, Error> {
    let spent = network.map(|counter| counter.spend(now)).transpose();
    refuse_if_waiting(waits.into_iter().chain(spent.as_ref().err().map(|wait| (Limit::PerIp, *wait))))?;
    let mut charge = meter.map(|meter| meter.charge(items)).transpose()?.unwrap_or_default();
    charge.writes.extend(spent.into_iter().flatten());
    Ok(charge)
}

fn new_challenge(sending: &Sending, policy: &Context, code: IssuedCode) -> Challenge {
    Challenge {
        purpose: sending.purpose.clone(),
        lane: sending.lane,
        private: policy.private,
        created_at: sending.at,
        expires_at: code.expires_at,
        codes: vec![code],
        codes_kept: policy.codes_kept(),
        guesses_used: 0,
        guesses_allowed: policy.max_attempts,
        guesses_allowed_before: 0,
        sent: None,
        verified_at: None,
        verified_by: None,
        spent_at: None,
        cancelled_by: None,
    }
}
