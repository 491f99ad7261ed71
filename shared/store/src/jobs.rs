//! Jobs. A new one reaches the worker by the stream; one that is put off, or that the stream dropped, by the sweep.

use futures_util::future::try_join_all;
use rules::job::{Job, Task};
use rules::time::{DAY, MINUTE, Timestamp};
use runtime::random;
use serde::Deserialize;

use crate::keys::{BY_TIME, SHARDS, sortable};
use crate::{Key, Listing, Store, StoreError, Write};

/// Longer than the worker's time-out, so that a job is never run by two at once.
const LEASE: u32 = MINUTE;
const SWEPT_FROM_EACH_SHARD: i32 = 25;

#[derive(Deserialize)]
struct Lease {
    holder: Option<String>,
}

/// The stream's filters go by the start of the id, and give the jobs that send a code a reader of their own.
pub fn new(task: Task, now: Timestamp) -> Job {
    let kind = if matches!(task, Task::Send(_) | Task::Reroute { .. }) { "send" } else { "task" };
    Job {
        id: format!("{kind}_{}", uuid::Uuid::new_v4().simple()),
        created_at: now,
        task,
        held_until: Timestamp::default(),
    }
}

pub fn put(job: &Job) -> Write {
    let now = job.created_at;
    due(Write::put(Key::job(&job.id), job).with("heldUntil", 0), now.plus(LEASE))
        .kept_until(now.plus(2 * DAY))
}

/// A job that must not run before `until`.
pub fn put_held(job: &Job, until: Timestamp) -> Write {
    due(put(job).with("heldUntil", until), until)
}

pub fn create(task: Task, now: Timestamp) -> Write {
    put(&new(task, now))
}

/// A job that holds personal data and may wait long, and so goes when `owner`'s history is erased.
pub fn create_about(owner: &Key, task: Task, now: Timestamp) -> Write {
    create(task, now).owned_by(owner, "JOB", now)
}

pub fn put_off(job: &Job, until: Timestamp) -> Write {
    due(Write::update(Key::job(&job.id)).when_present().with("heldUntil", until), until)
}

/// Refused if the job is already done, so that what goes with it is written once.
pub fn finish(job: &Job) -> Write {
    Write::delete(Key::job(&job.id)).when_present()
}

fn due(write: Write, at: Timestamp) -> Write {
    write.listed(BY_TIME, Key::new(due_partition(random::below(SHARDS.into())), sortable(at)))
}

fn due_partition(shard: u32) -> String {
    format!("DUE#{shard}")
}

impl Store {
    /// Takes a job for one try. False if it is done, put off, or in another worker's hands.
    pub async fn lease(&self, job: &Job, now: Timestamp) -> Result<bool, StoreError> {
        let holder = random::id();
        let write = put_off(job, now.plus(LEASE))
            .with("holder", &holder)
            .when("#heldUntil <= :now")
            .value(":now", now);
        let (Ok(stored) | Err(stored)) = self.update(write).await?;
        Ok(stored.get::<Lease>(&Key::job(&job.id))?.is_some_and(|lease| lease.holder == Some(holder)))
    }

    /// The longest overdue first, up to a limit.
    pub async fn due_jobs(&self, now: Timestamp) -> Result<Vec<Key>, StoreError> {
        let shards = (0..SHARDS.into()).map(|shard| {
            let listing = Listing::between(due_partition(shard), "0", sortable(now));
            self.list(listing.in_index(BY_TIME).at_most(SWEPT_FROM_EACH_SHARD))
        });
        let pages = try_join_all(shards).await?;
        let mut due: Vec<_> = pages.iter().flat_map(|page| page.entries(BY_TIME.sort_attribute)).collect();
        due.sort_by_key(|(at, _)| *at);
        Ok(due.into_iter().map(|(_, key)| key).collect())
    }
}
