//! The worker's jobs: finding them, giving each try to one worker, and ending them.

use std::sync::Arc;
use std::time::Duration;

use rules::history::Erasure;
use rules::job::{Job, Progress, Queue, Task};
use rules::time::{DAY, HOUR, Timestamp};
use runtime::{Runtime, random};
use serde_json::Value;
use store::jobs::Walk;
use store::{Key, Store, StoreError, jobs};

use crate::sender::DELIVERY_TIME;

/// Seconds until the index lists what was written just before an erasure, and calls under way have ended.
const ERASURE_SETTLES: u32 = 5;
/// One try goes on for as long as a webhook may.
const ERASURE_TIME: Duration = Duration::from_secs(15);
/// With this many webhooks put off, their receiver is taken to have been down.
const BACKLOG: usize = 25;

pub struct Jobs {
    runtime: Arc<Runtime>,
    store: Store,
}

pub struct JobId(Key);

/// Some of one queue's jobs, to be read a page at a time.
pub struct Waiting(Walk);

/// How one try at a job went.
pub enum Try {
    Taken,
    AgainAt(Timestamp),
    /// Or sooner, if a sweep finds that the other side is back.
    AgainBy(Timestamp),
    GivenUp,
}

impl JobId {
    /// The job that a stream record announces, if it announces one, and its queue.
    pub fn in_record(record: &Value) -> Option<(Self, Queue)> {
        jobs::in_record(record).map(|(key, queue)| (Self(key), queue.unwrap_or(Queue::Codes)))
    }
}

impl Jobs {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self::in_store(runtime, Store::of(runtime))
    }

    pub fn in_store(runtime: &Arc<Runtime>, store: Store) -> Self {
        Self { runtime: runtime.clone(), store }
    }

    /// Leaves a reply to a Telegram user, which must not go for `seconds`.
    pub async fn reply_later(&self, telegram_id: i64, body: String, seconds: u32) -> Result<(), StoreError> {
        let (now, owner) = (self.runtime.now(), Key::of_telegram_user(telegram_id, ""));
        let job = jobs::put_held(&jobs::new(Task::Chat { body }, now), now.plus(seconds));
        self.store.transact(vec![job.owned_by(&owner, "JOB", now)]).await.map(drop)
    }

    pub fn due(&self, queue: Queue) -> Waiting {
        Waiting(Walk::new(queue, Timestamp::default(), self.runtime.now()))
    }

    /// The webhooks that are put off beyond the next sweep.
    pub fn webhooks_put_off(&self) -> Waiting {
        let now = self.runtime.now();
        Waiting(Walk::new(Queue::Webhooks, now.plus(jobs::LEASE + 1), now.plus(HOUR)))
    }

    /// `None` once there are no more.
    pub async fn next_page(&self, Waiting(walk): &mut Waiting) -> Result<Option<Vec<JobId>>, StoreError> {
        if walk.has_ended() {
            return Ok(None);
        }
        Ok(Some(self.store.next_jobs(walk).await?.into_iter().map(JobId).collect()))
    }

    /// Any one of a backlog of webhooks, if there is such a backlog.
    pub async fn sample_of_backlog(&self) -> Result<Option<JobId>, StoreError> {
        let mut page = self.next_page(&mut self.webhooks_put_off()).await?.unwrap_or_default();
        Ok((page.len() >= BACKLOG).then(|| page.swap_remove(random::below(page.len() as u32) as usize)))
    }

    /// Whether a sweep would find anything to do.
    pub async fn need_sweep(&self) -> Result<bool, StoreError> {
        for queue in Queue::ALL {
            if self.next_page(&mut self.due(queue)).await?.is_some_and(|page| !page.is_empty()) {
                return Ok(true);
            }
        }
        Ok(self.sample_of_backlog().await?.is_some())
    }

    /// `None` if it is done. One that cannot be read is set aside, so that it does not head every sweep.
    pub async fn get(&self, JobId(key): &JobId) -> Result<Option<Job>, StoreError> {
        let job = self.store.get(key).await;
        if matches!(job, Err(StoreError::Unreadable(_))) {
            self.store.update(jobs::set_aside(key.clone(), self.runtime.now())).await.map(drop)?;
        }
        job
    }

    /// Moves a job that an earlier release listed in another queue's shard.
    pub async fn move_to_its_queue(&self, job: &Job) -> Result<(), StoreError> {
        self.store.update(jobs::swept_at(job, job.held_until.max(job.created_at))).await.map(drop)
    }

    /// For a job that needs no lease: puts it off in case the try that follows fails or kills its process.
    pub async fn begin(&self, job: &Job) -> Result<(), StoreError> {
        self.store.update(jobs::begin(job, 0, self.runtime.now())).await.map(drop)
    }

    /// Awaits `call` unless the job is put off or in another worker's hands. Gives a word for what happened.
    pub async fn attempt(
        &self,
        job: &Job,
        call: impl Future<Output = Try>,
    ) -> Result<&'static str, StoreError> {
        if !self.store.lease(job, self.runtime.now()).await? {
            return Ok("not_due");
        }
        match call.await {
            Try::Taken => self.finish(job).await.map(|()| "taken"),
            Try::AgainAt(at) => self.store.update(jobs::put_off(job, at)).await.map(|_| "put_off"),
            Try::AgainBy(at) => {
                self.store.update(jobs::put_off_at_most(job, at, self.runtime.now())).await.map(|_| "put_off")
            }
            Try::GivenUp => self.finish(job).await.map(|()| "given_up"),
        }
    }

    /// An erasure takes two passes, and a pass takes as many tries as it needs. It is never given up.
    pub async fn erase(&self, job: &Job, erasure: &Erasure) -> Result<&'static str, StoreError> {
        let (now, settled) =
            (self.runtime.now(), job.created_at.plus(ERASURE_SETTLES + DELIVERY_TIME.as_secs() as u32));
        if !self.store.lease(job, now).await? {
            return Ok("not_due");
        }
        let new_pass = Progress { is_last_pass: settled <= now, ..Progress::default() };
        let mut progress = job.progress.clone().unwrap_or(new_pass);
        let has_ended = self.store.continue_erasure(erasure, &mut progress, ERASURE_TIME).await;
        let write = match has_ended {
            Ok(true) if progress.is_last_pass => return self.finish(job).await.map(|()| "erased"),
            // A Telegram id is not left in the clear while the job waits for the sweep.
            Ok(true) => jobs::put_off(job, settled)
                .with("task", Task::Erase(Erasure { telegram_ids: Vec::new(), ..erasure.clone() }))
                .remove("#progress"),
            Ok(false) | Err(_) => jobs::put_off(job, now.plus(ERASURE_SETTLES)).with("progress", progress),
        };
        self.store.update(write.kept_until(now.plus(2 * DAY))).await.and(has_ended).map(|_| "put_off")
    }

    async fn finish(&self, job: &Job) -> Result<(), StoreError> {
        self.store.transact(vec![jobs::finish(job)]).await.map(drop)
    }
}
