//! The second half of a send: record how it went and, if it failed, give back what it took.

use futures_util::future::{join, join_all};
use rules::Error;
use rules::challenge::Challenge;
use rules::history::{FailureKind, ProviderResult};
use rules::sending::Sending;
use rules::target_state::TargetState;
use runtime::settings::Context;
use runtime::{Runtime, log};
use store::{Decision, Items, Key, Store, StoreError, Write, challenges, places, targets};

use crate::gate::Gate;
use crate::issue::Reservation;
use crate::records::{records, sent_as};
use crate::webhook;

pub(crate) struct Settle<'a> {
    pub runtime: &'a Runtime,
    pub store: &'a Store,
    pub sending: &'a Sending,
    pub results: &'a [ProviderResult],
}

impl Settle<'_> {
    /// The message has gone by now, so a store fault here is logged and leaves the reply as it is.
    pub async fn confirm(&self, reservation: &Reservation, policy: &Context, result: &str) {
        let Self { store, sending, results, .. } = *self;
        // Dated as the request, so that an erasure which began during the send takes them in its last pass.
        let mut writes = records(sending, results, result, sending.at);
        let sent = sent_as(sending, results);
        if reservation.expected.as_ref() != Some(&sent) {
            writes.push(challenges::mark_sent(sending.purpose.id, &sent, policy.codes_kept()));
        }
        let (written, _) = join(
            join_all(writes.into_iter().map(|write| store.write(write))),
            store.change(|refused| async move { Ok(self.store_reply(reservation, &refused)?) }),
        )
        .await;
        written.into_iter().filter_map(Result::err).for_each(log::note_fault);
    }

    /// From now on, a request with the same `Idempotency-Key` gets this one's reply.
    fn store_reply(&self, reservation: &Reservation, refused: &Items) -> Result<Decision<()>, StoreError> {
        let (target, key) = (&self.sending.purpose.target, self.sending.idempotency.as_ref());
        let mut state = match refused.is_empty() {
            true => reservation.state.clone(),
            false => refused.get(&Key::target_state(target))?.unwrap_or_default(),
        };
        let Some(replay) = state.replays.iter_mut().find(|replay| Some(&replay.fingerprint) == key) else {
            return Ok(Decision::done(()));
        };
        (replay.issued, replay.sending_until) = (reservation.issued.clone(), None);
        let windows = &self.runtime.settings.limits.per_target;
        Ok(Decision::single(targets::replace(target, &mut state, windows, self.runtime.now()), ()))
    }

    /// Lets the person ask again at once. If no provider can have sent it, also refunds the quotas and
    /// brings the earlier code back. Otherwise the new code stays, since it may yet arrive.
    pub async fn release(&self, reason: &str, finish_job: Option<Write>) -> Result<(), Error> {
        let Self { runtime, store, sending, results } = *self;
        let may_have_gone =
            results.iter().filter_map(|it| it.failure.as_ref()).any(|it| it.kind == FailureKind::Unanswered);
        // As in `confirm`. A queued send may have tried before, so its tries keep their own times.
        let at = if finish_job.is_some() { runtime.now() } else { sending.at };
        let finish_job = &finish_job;
        let on_record =
            &Sending { to_count: sending.to_count.clone().filter(|_| may_have_gone), ..sending.clone() };
        let released = store.change(|refused| async move {
            if finish_job.iter().any(|job| refused.has(job.key())) {
                return Ok(Decision::done(()));
            }
            let mut writes = self.undo(may_have_gone).await?;
            writes.extend(records(on_record, results, reason, at));
            writes.extend(webhook::undelivered(runtime, &sending.purpose, reason));
            writes.extend(finish_job.clone());
            Ok(Decision::new(writes, ()))
        });
        let mut refunds = Vec::new();
        if !may_have_gone {
            refunds = Gate::passed_by(runtime, sending).refunds();
            if let Some(send) = &sending.places {
                refunds.extend(send.places.iter().map(|place| places::refund(place, send)));
            }
        }
        join(released, store.give_back(refunds)).await.0
    }

    /// The writes to the target's own items.
    async fn undo(&self, may_have_gone: bool) -> Result<Vec<Write>, StoreError> {
        let (Sending { purpose, send_id, replaced, .. }, settings) = (self.sending, &self.runtime.settings);
        let (state_key, challenge_key) = (Key::target_state(&purpose.target), Key::challenge(purpose.id));
        let keys = [state_key.clone(), challenge_key.clone()].into_iter().chain(replaced.map(Key::challenge));
        let (read, now) = (self.store.read(keys).await?, self.runtime.now());
        let mut state: TargetState = read.get(&state_key)?.unwrap_or_default();
        // A later request may own the slot by now, and what it did must stand.
        let is_latest = state.end_failed_send(self.sending, now);
        let (mut writes, challenge) = (Vec::new(), read.get::<Challenge>(&challenge_key)?);
        if may_have_gone {
            let expected = challenge.and_then(|it| it.sent).filter(|sent| sent.send_id == *send_id);
            writes.extend(expected.map(|_| challenges::unmark_sent(purpose.id, send_id)));
        } else {
            let windows =
                settings.context(&purpose.context).map_or(&[][..], |it| settings.target_windows(it));
            state.undo_send(self.sending, windows);
            writes.extend(challenge.map(|challenge| challenges::withdraw(&challenge, send_id)));
            let old = replaced.filter(|_| is_latest).map(|id| read.get::<Challenge>(&Key::challenge(id)));
            let by_us =
                old.transpose()?.flatten().filter(|old| old.cancelled_by == Some(purpose.id.to_string()));
            writes.extend(by_us.map(|old| challenges::reinstate(old.purpose.id, purpose.id)));
        }
        writes.push(targets::replace(&purpose.target, &mut state, &settings.limits.per_target, now));
        Ok(writes)
    }
}
