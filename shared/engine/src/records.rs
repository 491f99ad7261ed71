//! What is written down about a send once the providers have answered.

use rules::Error;
use rules::challenge::{Purpose, SentBy};
use rules::error::{Block, TargetProblem};
use rules::history::{Dispatch, Event, EventKind, FailureKind, ProviderResult, Requested, Route};
use rules::sending::Sending;
use rules::target::Target;
use rules::time::Timestamp;
use store::{Write, history};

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

/// `results` are those of the challenge's latest send, whose id is `send_id`.
pub fn sent_by(send_id: &str, results: &[ProviderResult]) -> SentBy {
    let taken = results.last().filter(|last| last.failure.is_none());
    let approved = taken.filter(|result| result.route.wants_approval());
    SentBy {
        verification: approved.and_then(|result| result.message_id.clone()),
        ..SentBy::first(send_id, taken.map(|result| result.route.clone()), None)
    }
}

pub fn sent_as(sending: &Sending, results: &[ProviderResult]) -> SentBy {
    let sent = SentBy { trial: sending.trial.clone(), ..sent_by(&sending.send_id, results) };
    sent.following(sending.sent_before.as_ref())
}

/// `skipped` are the routes of an earlier message of the same send.
pub fn dispatches(
    purpose: &Purpose,
    send_id: &str,
    skipped: &[Route],
    results: &[ProviderResult],
    now: Timestamp,
) -> Vec<Dispatch> {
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
        request: None,
        result: result.clone(),
    };
    results.iter().enumerate().map(dispatch).collect()
}

/// The request's own record, and each provider's try.
pub fn records(sending: &Sending, results: &[ProviderResult], result: &str, now: Timestamp) -> Vec<Write> {
    let Sending { purpose, caller, .. } = sending;
    let Purpose { id, context, target, .. } = purpose;
    let mut tries = dispatches(purpose, &sending.send_id, &[], results, now);
    let (mut writes, to_count) = (Vec::new(), sending.to_count.clone());
    match tries.last_mut().filter(|last| last.result.failure.is_none()) {
        Some(taken) => {
            let (context, caller) = (context.clone(), caller.clone());
            taken.request =
                Some(Requested { at: sending.at, context, to_count, trial: sending.trial.clone(), caller })
        }
        None => {
            let event = Event::of(EventKind::Request, target, context, Some(*id), caller);
            writes.push(history::event(&Event { to_count, ..event.ending(result, sending.at) }))
        }
    }
    writes.extend(tries.iter().map(history::dispatch));
    writes
}
