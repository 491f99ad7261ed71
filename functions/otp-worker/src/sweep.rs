//! The sweep, which goes through the jobs that are due. Each queue has its own turn, beside the others.

use std::time::Duration;

use engine::{StoreError, Waiting};
use futures_util::future::{join, join_all};
use rules::job::Queue;
use runtime::log;
use serde_json::{Value, json};

use crate::round::{FoundBy, Outcome, Round};

const CENSUS_TIME: Duration = Duration::from_secs(3);

pub async fn sweep(round: &Round<'_>) -> Result<Value, StoreError> {
    let (swept, census) = join(drain_all(round), round.worker.census.go_on(CENSUS_TIME)).await;
    if let Err(error) = census {
        log::logged(round.request_id, "census", async { log::note_fault(error) }, |()| "unavailable").await;
    }
    Ok(json!({"swept": swept?}))
}

/// Gives how many jobs were tried.
async fn drain_all(round: &Round<'_>) -> Result<usize, StoreError> {
    let jobs = &round.worker.jobs;
    let queues = join_all(Queue::ALL.map(|queue| drain(round, queue, jobs.due(queue)))).await;
    let mut outcomes = queues.into_iter().collect::<Result<Vec<_>, _>>()?.concat();
    if outcomes.contains(&Outcome::Moved) {
        outcomes.extend(drain(round, Queue::Webhooks, jobs.due(Queue::Webhooks)).await?);
    }
    outcomes.extend(drain_backlog_if_receiver_is_back(round).await?);
    let swept = outcomes.iter().filter(|outcome| !matches!(outcome, Outcome::NotBegun | Outcome::Moved));
    Ok(swept.count())
}

/// After a long outage every webhook is waiting out an hour's pause. One is tried early, and speaks for the rest.
async fn drain_backlog_if_receiver_is_back(round: &Round<'_>) -> Result<Vec<Outcome>, StoreError> {
    let jobs = &round.worker.jobs;
    let Some(sample) = jobs.sample_of_backlog().await? else { return Ok(Vec::new()) };
    let mut outcomes = vec![round.run(&sample, FoundBy::SweepOf(Queue::Webhooks)).await];
    if outcomes == [Outcome::Taken] {
        outcomes.extend(drain(round, Queue::Webhooks, jobs.webhooks_put_off()).await?);
    }
    Ok(outcomes)
}

/// A page at a time, for as long as the round has time.
async fn drain(round: &Round<'_>, queue: Queue, mut waiting: Waiting) -> Result<Vec<Outcome>, StoreError> {
    let mut outcomes = Vec::new();
    while round.has_time()
        && let Some(page) = round.worker.jobs.next_page(&mut waiting).await?
    {
        let ran = round.run_all(page.into_iter().map(|id| ((), id)).collect(), FoundBy::SweepOf(queue)).await;
        outcomes.extend(ran.into_iter().map(|((), outcome)| outcome));
    }
    Ok(outcomes)
}
