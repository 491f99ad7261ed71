//! A batch of the stream's records: its new jobs, each queue beside the others, and its counts beside them all.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use engine::JobId;
use futures_util::future::{join, join_all};
use rules::job::Queue;
use rules::time::{MINUTE, Timestamp};
use runtime::log;
use serde_json::{Value, json};

use crate::round::{FoundBy, Outcome, Round};

/// Lambda brings no batch until the last one has ended, so a receiver that hangs would hold up all that follows.
/// A queue that has used up a whole round and delivered nothing is left to the sweep until the time given here.
#[derive(Default)]
pub struct Outages(Mutex<HashMap<Queue, Timestamp>>);

impl Outages {
    fn ends(&self) -> MutexGuard<'_, HashMap<Queue, Timestamp>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Gives the records whose jobs failed, for Lambda to bring again.
pub async fn take(round: &Round<'_>, records: &[Value]) -> Value {
    let mut queues = HashMap::<Queue, Vec<(usize, JobId)>>::new();
    for (place, record) in records.iter().enumerate() {
        if let Some((id, queue)) = JobId::in_record(record) {
            queues.entry(queue).or_default().push((place, id));
        }
    }
    let runs: Vec<_> = queues.into_iter().map(|(queue, jobs)| run_queue(round, queue, jobs)).collect();
    let mut failed = join(join_all(runs), count(round, records)).await.0.concat();
    failed.sort_unstable();
    let failure = |place: &usize| json!({"itemIdentifier": records[*place]["dynamodb"]["SequenceNumber"]});
    json!({"batchItemFailures": failed.iter().map(failure).collect::<Value>()})
}

/// Takes jobs with their places in the batch, and gives the places of those that failed.
async fn run_queue(round: &Round<'_>, queue: Queue, jobs: Vec<(usize, JobId)>) -> Vec<usize> {
    let (outages, runtime) = (&round.worker.outages, &round.worker.runtime);
    if outages.ends().get(&queue).is_some_and(|end| *end > runtime.now()) {
        return Vec::new();
    }
    let outcomes = round.run_all(jobs, FoundBy::Stream).await;
    let is_awaited = matches!(queue, Queue::Codes | Queue::Notices);
    if !is_awaited && !round.has_time() && outcomes.iter().all(|(_, outcome)| *outcome != Outcome::Taken) {
        outages.ends().insert(queue, runtime.now().plus(MINUTE));
    }
    outcomes.into_iter().filter(|(_, outcome)| *outcome == Outcome::Failed).map(|(place, _)| place).collect()
}

/// A gap in the counts is better than holding the stream up. A record that comes again counts once.
async fn count(round: &Round<'_>, records: &[Value]) {
    if let Err(error) = round.worker.tallies.count(records).await {
        let note = async { log::note_fault(error) };
        log::logged(round.request_id, "statistics", note, |()| "unavailable").await;
    }
}
