//! The second half of a send: record how it went and, if it failed, give back what it took.

use futures_util::future::{join, join_all};
use futures_util::join;
use rules::Error;
use rules::challenge::Challenge;
use rules::history::{FailureKind, ProviderResult};
use rules::job::Sending;
use rules::target_state::TargetState;
use runtime::settings::Context;
use runtime::{Runtime, log};
use store::{Decision, Items, Key, Store, StoreError, Write, challenges, places, ranges, targets};

use crate::gate::Gate;
use crate::issue::Reservation;
use crate::records::{mark_sent, records};
use crate::{guard, webhook};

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
        let records = records(sending, results, result, self.runtime.now());
        let deletions = records.iter().map(|record| Write::delete(record.key().clone())).collect();
        let (marked, recorded, _) = join!(
            store.update(mark_sent(&sending.purpose, &sending.send_id, policy, results)),
            join_all(records.into_iter().map(|record| store.update(record))),
            store.change(|refused| async move { Ok(self.store_reply(reservation, &refused)?) }),
        );
        // The target was erased meanwhile, so nothing about it may stay.
        if let Ok(Err(_)) = marked {
            store.transact(deletions).await.map(drop).unwrap_or_else(log::note_fault);
        }
        recorded.into_iter().chain([marked]).filter_map(Result::err).for_each(log::note_fault);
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
        let finish_job = &finish_job;
        let released = store.change(|refused| async move {
            if finish_job.iter().any(|job| refused.has(job.key())) {
                return Ok(Decision::done(()));
            }
            let mut writes = self.undo(may_have_gone).await?;
            writes.extend(records(sending, results, reason, runtime.now()));
            writes.extend(webhook::undelivered(runtime, &sending.purpose, reason));
            writes.extend(finish_job.clone());
            Ok(Decision::new(writes, ()))
        });
        let mut refunds = Vec::new();
        if !may_have_gone {
            let range = guard::range(runtime, &sending.purpose.target, sending.quota());
            refunds = Gate::passed_by(runtime, sending).refunds();
            refunds
                .extend(range.map(|range| ranges::refund(&range, sending.counted_at.unwrap_or(sending.at))));
            refunds.extend(sending.watched.iter().flat_map(places::refunds));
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
        let mut writes = Vec::new();
        if !may_have_gone {
            let windows =
                settings.context(&purpose.context).map_or(&[][..], |it| settings.target_windows(it));
            state.undo_send(self.sending, windows);
            writes
                .extend(read.get(&challenge_key)?.map(|challenge| challenges::withdraw(&challenge, send_id)));
            let old = replaced.filter(|_| is_latest).map(|id| read.get::<Challenge>(&Key::challenge(id)));
            let by_us =
                old.transpose()?.flatten().filter(|old| old.cancelled_by == Some(purpose.id.to_string()));
            writes.extend(by_us.map(|old| challenges::reinstate(old.purpose.id, purpose.id)));
        }
        writes.push(targets::replace(&purpose.target, &mut state, &settings.limits.per_target, now));
        Ok(writes)
    }
}
