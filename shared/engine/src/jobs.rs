//! The worker's jobs: finding them, giving each try to one worker, and ending them.

use std::sync::Arc;

use rules::history::Erasure;
use rules::job::{Job, Task};
use rules::time::Timestamp;
use runtime::Runtime;
use serde_json::Value;
use store::{Key, Store, StoreError, jobs};

/// Seconds until the index lists what was written just before an erasure, and calls under way have ended.
const ERASURE_SETTLES: u32 = 5;

pub struct Jobs {
    runtime: Arc<Runtime>,
    store: Store,
}

pub struct JobId(Key);

/// How one try at a job went.
pub enum Try {
    Taken,
    AgainAt(Timestamp),
    GivenUp,
}

impl JobId {
    /// The job that a stream record announces, if it announces one.
    pub fn in_record(record: &Value) -> Option<Self> {
        let partition = record["dynamodb"]["Keys"]["pk"]["S"].as_str()?;
        Key::job_in_partition(partition).filter(|_| record["eventName"] == "INSERT").map(Self)
    }
}

impl Jobs {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime) }
    }

    /// Leaves a reply to a Telegram user, which must not go for `seconds`.
    pub async fn reply_later(&self, telegram_id: i64, body: String, seconds: u32) -> Result<(), StoreError> {
        let (now, owner) = (self.runtime.now(), Key::of_telegram_user(telegram_id, ""));
        let job = jobs::put_held(&jobs::new(Task::Chat { body }, now), now.plus(seconds));
        self.store.transact(vec![job.owned_by(&owner, "JOB", now)]).await.map(drop)
    }

    pub async fn due(&self) -> Result<Vec<JobId>, StoreError> {
        Ok(self.store.due_jobs(self.runtime.now()).await?.into_iter().map(JobId).collect())
    }

    /// `None` if it is done.
    pub async fn get(&self, id: &JobId) -> Result<Option<Job>, StoreError> {
        self.store.get(&id.0).await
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
            Try::GivenUp => self.finish(job).await.map(|()| "given_up"),
        }
    }

    pub async fn erase(&self, job: &Job, erasure: &Erasure) -> Result<&'static str, StoreError> {
        let settled = job.created_at.plus(ERASURE_SETTLES);
        let is_last_pass = settled <= self.runtime.now();
        self.store.erase(erasure).await?;
        if is_last_pass {
            return self.finish(job).await.map(|()| "erased");
        }
        // A Telegram id is not left in the clear while the job waits for the sweep.
        let rest = Task::Erase(Erasure { telegram_ids: Vec::new(), ..erasure.clone() });
        self.store.update(jobs::put_off(job, settled).with("task", rest)).await.map(|_| "put_off")
    }

    pub async fn finish(&self, job: &Job) -> Result<(), StoreError> {
        self.store.transact(vec![jobs::finish(job)]).await.map(drop)
    }
}
