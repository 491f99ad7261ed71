//! One invocation of the worker: how many jobs it runs at once, and when it stops beginning more.

use std::time::{Duration, Instant};

use engine::{JobId, StoreError};
use futures_util::{StreamExt, stream};
use rules::job::{Job, Queue};
use runtime::log;

use crate::Worker;

/// Of each queue. A job holds a connection or two, and the function is small.
const JOBS_AT_ONCE: usize = 25;
/// The slowest job that starts by then still ends within the function's time. The rest wait for a sweep.
const LATEST_START: Duration = Duration::from_secs(8);
const MOVED: &str = "moved";

pub struct Round<'a> {
    pub worker: &'a Worker,
    pub request_id: &'a str,
    began: Instant,
}

#[derive(Clone, Copy)]
pub enum FoundBy {
    Stream,
    SweepOf(Queue),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    NotBegun,
    /// The store failed.
    Failed,
    /// The other side took it.
    Taken,
    /// It was in another queue's shard.
    Moved,
    Other,
}

impl<'a> Round<'a> {
    pub fn new(worker: &'a Worker, request_id: &'a str) -> Self {
        Self { worker, request_id, began: Instant::now() }
    }

    pub fn has_time(&self) -> bool {
        self.began.elapsed() < LATEST_START
    }

    /// Runs jobs of one queue, and gives each one's outcome beside its tag.
    pub async fn run_all<T>(&self, jobs: Vec<(T, JobId)>, found_by: FoundBy) -> Vec<(T, Outcome)> {
        let runs: Vec<_> =
            jobs.into_iter().map(|(tag, id)| async move { (tag, self.run(&id, found_by).await) }).collect();
        stream::iter(runs).buffer_unordered(JOBS_AT_ONCE).collect().await
    }

    pub async fn run(&self, id: &JobId, found_by: FoundBy) -> Outcome {
        if !self.has_time() {
            return Outcome::NotBegun;
        }
        let work = async { self.read_and_run(id, found_by).await.map_err(log::note_fault) };
        match log::logged(self.request_id, "job", work, |result| result.unwrap_or("unavailable")).await {
            Err(()) => Outcome::Failed,
            Ok("taken") => Outcome::Taken,
            Ok(MOVED) => Outcome::Moved,
            Ok(_) => Outcome::Other,
        }
    }

    /// Reads the job afresh, so that a record which comes again finds it gone.
    async fn read_and_run(&self, id: &JobId, found_by: FoundBy) -> Result<&'static str, StoreError> {
        let jobs = &self.worker.jobs;
        let Some(job): Option<Job> = jobs.get(id).await? else { return Ok("already_done") };
        match (found_by, job.task.queue()) {
            // An earlier release's backlog of webhooks is in every shard.
            (FoundBy::SweepOf(swept), Queue::Webhooks) if swept != Queue::Webhooks => {
                return jobs.move_to_its_queue(&job).await.map(|()| MOVED);
            }
            // Every other kind takes a lease, which does the same.
            (FoundBy::SweepOf(_), Queue::Codes) if job.held_until <= self.worker.runtime.now() => {
                jobs.begin(&job).await?;
            }
            _ => {}
        }
        Box::pin(self.worker.run(&job)).await
    }
}
