//! Sending a notice. One that meets a limit waits, and is dropped only when the same words have gone meanwhile.

use std::sync::Arc;

use crate::sender::Sender;
use rules::Error;
use rules::history::FailureKind;
use rules::job::Job;
use rules::notice::Notice;
use rules::pumping::Pool;
use rules::time::{DAY, HOUR, Timestamp};
use runtime::{Runtime, log};
use store::counters::Counter;
use store::{Key, Store, notices, targets};

use crate::gate::{self, Gate};
use crate::jobs::Try;

/// A job is kept for this long.
const LONGEST_WAIT: u32 = 2 * DAY;

pub struct Notices {
    runtime: Arc<Runtime>,
    store: Store,
    sender: Arc<dyn Sender>,
}

impl Notices {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime), sender }
    }

    pub async fn send(&self, job: &Job, notice: &Notice) -> Try {
        log::note_target(&notice.target);
        let now = self.runtime.now();
        let Err(error) = self.try_to_send(job, notice, now).await else { return Try::Taken };
        log::note_fault(format!("{}: {}", job.id, error.reason()));
        let again_at = match error {
            Error::Blocked(_) => None,
            // Either budget for notices may have room sooner than the one that refused.
            Error::RateLimit { limit, retry_after } if limit.is_shared() => {
                Some(now.plus(retry_after.min(HOUR)))
            }
            Error::RateLimit { retry_after, .. } => Some(now.plus(retry_after)),
            _ => job.next_try(now, None),
        };
        again_at.filter(|at| *at < job.created_at.plus(LONGEST_WAIT)).map_or(Try::GivenUp, Try::AgainAt)
    }

    async fn try_to_send(&self, job: &Job, notice: &Notice, now: Timestamp) -> Result<(), Error> {
        let Self { runtime, store, sender } = self;
        let (target, of_kind) = (&notice.target, gate::notices_of_kind(notice));
        let keys = [Key::suppression(target), notices::key(notice)];
        let read = store.read([keys.to_vec(), of_kind.iter().map(Counter::key).collect()].concat()).await?;
        if targets::is_suppressed(&read, target, true, now)?
            || notices::was_sent_since(&read, notice, job.created_at)?
        {
            return Ok(());
        }
        let is_first = of_kind.map_or(Ok(true), |counter| counter.is_unused(&read, now))?;
        let pool = if is_first { Pool::FirstNotices } else { Pool::LaterNotices };
        let mut gate = Gate::for_notice(runtime, notice, pool, now);
        let mut passed = gate.read_and_pass(store).await;
        if is_first && matches!(passed, Err(Error::RateLimit { limit, .. }) if limit.is_shared()) {
            gate = Gate::for_notice(runtime, notice, Pool::LaterNotices, now);
            passed = gate.read_and_pass(store).await.or(passed);
        }
        let results = sender.notify(passed?.clear(notice.clone())).await;
        // A message that may have gone is not repeated: an SMS could be paid for each hour of a day.
        if results.iter().all(|it| it.failure.as_ref().is_some_and(|it| it.kind == FailureKind::Declined)) {
            store.give_back(gate.refunds()).await;
            return if results.is_empty() { Ok(()) } else { Err(Error::DeliveryFailed) };
        }
        store.update(notices::mark_sent(notice, now)).await.map(drop).unwrap_or_else(log::note_fault);
        Ok(())
    }
}
