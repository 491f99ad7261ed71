//! The second half of a send: record how it went and, if it failed, give back what it took.

use crate::reserve::Reservation;
use crate::{Requests, guard, webhook};
use rules::Error;
use rules::challenge::{Challenge, Purpose, SentBy};
use rules::error::{Block, TargetProblem};
use rules::history::{Dispatch, Event, EventKind, FailureKind, ProviderResult, Route};
use rules::job::Sending;
use rules::target::Target;
use rules::target_state::TargetState;
use rules::time::Timestamp;
use runtime::log;
use runtime::settings::Context;
use store::{Backoff, Key, StoreError, Write, challenges, history, targets};

impl Requests {
    /// The message has gone by now, so a store fault here is logged and leaves the reply as it is.
    pub(crate) async fn confirm(
        &self,
        reservation: &mut Reservation,
        policy: &Context,
        results: &[ProviderResult],
        result: &str,
    ) {
        let Reservation { sending, issued, state } = reservation;
        let confirmed: Result<(), StoreError> = async {
            let (state_key, mut backoff) = (Key::target_state(&sending.purpose.target), Backoff::new());
            loop {
                let now = self.runtime.now();
                let mut writes = records(sending, results, result, now);
                writes.push(mark_sent(&sending.purpose, &sending.send_id, policy, results));
                if let Some(replay) =
                    state.replays.iter_mut().find(|r| Some(&r.fingerprint) == sending.idempotency.as_ref())
                {
                    (replay.issued, replay.sending_until) = (issued.clone(), None);
                    writes.push(targets::replace(
                        &sending.purpose.target,
                        state,
                        &self.runtime.settings.limits.per_target,
                        now,
                    ));
                }
                match self.store.transact(writes).await? {
                    Err(refused) if refused.has(&state_key) => {
                        *state = refused.get(&state_key)?.unwrap_or_default()
                    }
                    // Done, or else the challenge was erased meanwhile and nothing should be written.
                    _ => return Ok(()),
                }
                backoff.pause().await?;
            }
        }
        .await;
        confirmed.unwrap_or_else(log::note_fault);
    }

    /// Lets the person ask again at once. If no provider can have sent it, also refunds the quota and
    /// brings the earlier code back. Otherwise the new code stays, since it may yet arrive.
    pub(crate) async fn release(
        &self,
        sending: &Sending,
        results: &[ProviderResult],
        error: &Error,
        also: &[Write],
    ) -> Result<(), StoreError> {
        let may_have_gone =
            results.iter().filter_map(|h| h.failure.as_ref()).any(|f| f.kind == FailureKind::Unanswered);
        let mut backoff = Backoff::new();
        loop {
            let mut writes = self.undoing(sending, may_have_gone).await?;
            writes.extend(records(sending, results, error.reason(), self.runtime.now()));
            writes.extend(webhook::undelivered(&self.runtime, &sending.purpose, error.reason()));
            writes.extend_from_slice(also);
            match self.store.transact(writes).await? {
                Err(refused) if !also.iter().any(|write| refused.has(write.key())) => backoff.pause().await?,
                _ => return Ok(()),
            }
        }
    }

    async fn undoing(&self, sending: &Sending, may_have_gone: bool) -> Result<Vec<Write>, StoreError> {
        let Sending { purpose: Purpose { id, context, target, .. }, send_id, at, lane, .. } = sending;
        let (state_key, challenge_key) = (Key::target_state(target), Key::challenge(*id));
        let replaced_key = sending.replaced.map(Key::challenge);
        let items = self
            .store
            .read([state_key.clone(), challenge_key.clone()].into_iter().chain(replaced_key.clone()))
            .await?;
        let (now, windows, mut writes) =
            (self.runtime.now(), &self.runtime.settings.limits.per_target, Vec::new());
        let mut state: TargetState = items.get(&state_key)?.unwrap_or_default();
        state.replays.retain(|replay| Some(&replay.fingerprint) != sending.idempotency.as_ref());
        // A later request may own the slot by now, and what it did must stand.
        let is_latest = state.slot_of_send(context, send_id).map(|slot| slot.resend_at = now).is_some();

        if !may_have_gone {
            if self
                .runtime
                .settings
                .context(context)
                .is_some_and(|policy| !self.target_windows(policy).is_empty())
            {
                state.sends.entry(*lane).or_default().refund(windows, *at);
            }
            writes.extend(self.network_sends(&sending.caller, *lane).map(|counter| counter.refund(*at)));
            writes.extend(
                guard::meter(&self.runtime, target, *lane, *at)
                    .zip(sending.shard)
                    .into_iter()
                    .flat_map(|(meter, shard)| meter.refund(shard)),
            );
            writes.extend(
                items.get(&challenge_key)?.map(|challenge| challenges::withdraw(&challenge, send_id)),
            );
            if is_latest {
                state.slots.remove(context);
                state.slots.extend(sending.slot_before.clone().map(|slot| (context.clone(), slot)));
                let replaced: Option<Challenge> =
                    replaced_key.map(|key| items.get(&key)).transpose()?.flatten();
                let by_us = replaced.filter(|old| old.cancelled_by == Some(id.to_string()));
                writes.extend(by_us.map(|old| challenges::reinstate(old.purpose.id, *id)));
            }
        }
        writes.push(targets::replace(target, &mut state, windows, now));
        Ok(writes)
    }
}

/// The try that a provider took, or what to tell the person.
pub fn accepted<'a>(results: &'a [ProviderResult], target: &Target) -> Result<&'a ProviderResult, Error> {
    let last = results.last().ok_or(Error::DeliveryFailed)?;
    match last.failure.as_ref().map(|failure| failure.kind) {
        None => Ok(last),
        Some(FailureKind::Declined | FailureKind::Unanswered) => Err(Error::DeliveryFailed),
        Some(FailureKind::OptedOut) => Err(Error::Blocked(Block::OptedOut)),
        Some(FailureKind::BadTarget) => {
            Err(Error::InvalidTarget { field: target.field(), problem: TargetProblem::Undeliverable })
        }
    }
}

pub fn mark_sent(purpose: &Purpose, send_id: &str, policy: &Context, results: &[ProviderResult]) -> Write {
    let taken = accepted(results, &purpose.target).ok();
    let sent = SentBy {
        send_id: send_id.to_owned(),
        route: taken.map(|result| result.route.clone()),
        verification: taken
            .filter(|result| result.route.is_twilio_verify())
            .and_then(|result| result.message_id.clone()),
    };
    challenges::mark_sent(purpose.id, &sent, policy.codes_kept())
}

/// `skipped` are the routes of an earlier message of the same send.
pub fn dispatches(
    purpose: &Purpose,
    send_id: &str,
    skipped: &[Route],
    results: &[ProviderResult],
    now: Timestamp,
) -> Vec<Write> {
    let dispatch = |(place, result): (usize, &ProviderResult)| Dispatch {
        at: now,
        target: purpose.target.clone(),
        challenge_id: purpose.id,
        send_id: send_id.to_owned(),
        tried_before: skipped
            .iter()
            .chain(results[..place].iter().map(|earlier| &earlier.route))
            .cloned()
            .collect(),
        is_reroute: !skipped.is_empty(),
        result: result.clone(),
    };
    results.iter().enumerate().map(dispatch).map(|dispatch| history::dispatch(&dispatch)).collect()
}

/// The request's own record, and each provider's try.
pub fn records(sending: &Sending, results: &[ProviderResult], result: &str, now: Timestamp) -> Vec<Write> {
    let Sending { purpose, caller, .. } = sending;
    let Purpose { id, context, target, .. } = purpose;
    let event = Event::of(EventKind::Request, target, context, Some(*id), caller);
    let mut writes = dispatches(purpose, &sending.send_id, &[], results, now);
    writes.push(history::event(&event.ending(result, sending.at)));
    writes
}
