//! Jobs. A new one reaches the worker by the stream; one that is put off, or that the stream dropped, by the sweep.

use std::ops::Range;

use futures_util::future::try_join_all;
use rules::job::{Job, Queue, Task};
use rules::time::{DAY, HOUR, MINUTE, Timestamp};
use runtime::random;
use serde::Deserialize;
use serde_json::Value;

use crate::keys::{BY_TIME, sortable};
use crate::listing::Cursor;
use crate::stream::image;
use crate::{Key, Listing, Store, StoreError, Write};

/// Longer than the worker's time-out, so that a job is never run by two at once.
pub const LEASE: u32 = MINUTE;
const PAGE_OF_EACH_SHARD: i32 = 50;
/// Short of a minute, so that the very next sweep finds the job.
const FIRST_PAUSE: u32 = 30;

/// The queues divide the same 16 shards that earlier releases sweep, so a roll-back strands no job.
fn shards(queue: Queue) -> Range<u32> {
    match queue {
        Queue::Codes => 0..4,
        Queue::Notices => 4..5,
        Queue::Chats => 5..6,
        Queue::Approvals => 6..9,
        Queue::Erasures => 9..10,
        Queue::Webhooks => 10..16,
    }
}

#[derive(Deserialize)]
struct Lease {
    holder: Option<String>,
}

/// The stream's filters go by the start of the id, and give the jobs that send a code a reader of their own.
pub fn new(task: Task, now: Timestamp) -> Job {
    let kind = if task.queue() == Queue::Codes { "send" } else { "task" };
    Job {
        id: format!("{kind}_{}", uuid::Uuid::new_v4().simple()),
        created_at: now,
        task,
        held_until: Timestamp::default(),
        unfinished: 0,
        progress: None,
    }
}

pub fn put(job: &Job) -> Write {
    let now = job.created_at;
    due(Write::put(Key::job(&job.id), job).with("heldUntil", 0), job.task.queue(), now.plus(LEASE))
        .kept_until(now.plus(2 * DAY))
}

/// A job that must not run before `until`.
pub fn put_held(job: &Job, until: Timestamp) -> Write {
    due(put(job).with("heldUntil", until), job.task.queue(), until)
}

pub fn create(task: Task, now: Timestamp) -> Write {
    put(&new(task, now))
}

/// A job that holds personal data and may wait long, and so goes when `owner`'s history is erased.
pub fn create_about(owner: &Key, task: Task, now: Timestamp) -> Write {
    create(task, now).owned_by(owner, "JOB", now)
}

pub fn put_off(job: &Job, until: Timestamp) -> Write {
    swept_at(job, until).with("heldUntil", until).remove("#unfinished")
}

/// As [`put_off`], but a sweep that finds the other side well again may take it sooner.
pub fn put_off_at_most(job: &Job, until: Timestamp, now: Timestamp) -> Write {
    swept_at(job, until).with("heldUntil", until.min(now.plus(LEASE))).remove("#unfinished")
}

/// Lists the job in its own queue, for the first sweep after `at`.
pub fn swept_at(job: &Job, at: Timestamp) -> Write {
    due(Write::update(Key::job(&job.id)).when_present(), job.task.queue(), at)
}

/// Goes before a try, and puts the job off in case that try fails or kills its process.
/// The pause doubles each time, and by a random share more, so that the jobs which died beside it get clear of it.
pub fn begin(job: &Job, shortest_pause: u32, now: Timestamp) -> Write {
    let pause = (FIRST_PAUSE << job.unfinished.min(6)).max(shortest_pause);
    let spread = if job.unfinished == 0 { 0 } else { random::below(pause) };
    swept_at(job, now.plus((pause + spread).min(HOUR))).with("unfinished", job.unfinished + 1)
}

/// For a job that this release cannot read. A later one may.
pub fn set_aside(job: Key, now: Timestamp) -> Write {
    Write::update(job).when_present().with(BY_TIME.sort_attribute, sortable(now.plus(5 * MINUTE)))
}

/// Refused if the job is already done, so that what goes with it is written once.
pub fn finish(job: &Job) -> Write {
    Write::delete(Key::job(&job.id)).when_present()
}

/// The job that a stream record announces, and its queue if this release can tell.
pub fn in_record(record: &Value) -> Option<(Key, Option<Queue>)> {
    let change = &record["dynamodb"];
    let key = Key::job_in_partition(change["Keys"]["pk"]["S"].as_str()?)?;
    let queue = image::<Job>(&change["NewImage"]).map(|job| job.task.queue());
    (record["eventName"] == "INSERT").then_some((key, queue))
}

fn due(write: Write, queue: Queue, at: Timestamp) -> Write {
    let Range { start, end } = shards(queue);
    write.listed(BY_TIME, Key::new(due_partition(start + random::below(end - start)), sortable(at)))
}

fn due_partition(shard: u32) -> String {
    format!("DUE#{shard}")
}

/// A walk through one queue's jobs that are due between two times. It holds each shard that has more to give.
pub struct Walk(Vec<(Listing, Option<Cursor>)>);

impl Walk {
    pub fn new(queue: Queue, from: Timestamp, to: Timestamp) -> Self {
        let listing = |shard| Listing::between(due_partition(shard), sortable(from), sortable(to));
        Self(shards(queue).map(|shard| (listing(shard).in_index(BY_TIME), None)).collect())
    }

    pub fn has_ended(&self) -> bool {
        self.0.is_empty()
    }
}

impl Store {
    /// Takes a job for one try. False if it is done, put off, or in another worker's hands.
    pub async fn lease(&self, job: &Job, now: Timestamp) -> Result<bool, StoreError> {
        let holder = random::id();
        let write = begin(job, LEASE, now)
            .with("heldUntil", now.plus(LEASE))
            .with("holder", &holder)
            .when("#heldUntil <= :now")
            .value(":now", now);
        let (Ok(stored) | Err(stored)) = self.update(write).await?;
        Ok(stored.get::<Lease>(&Key::job(&job.id))?.is_some_and(|lease| lease.holder == Some(holder)))
    }

    /// The walk's next page, with the longest overdue first.
    pub async fn next_jobs(&self, walk: &mut Walk) -> Result<Vec<Key>, StoreError> {
        let shards = std::mem::take(&mut walk.0);
        let calls: Vec<_> = shards
            .iter()
            .map(|(listing, after)| self.page(listing, after.as_ref(), PAGE_OF_EACH_SHARD))
            .collect();
        let (pages, cursors): (Vec<_>, Vec<_>) = try_join_all(calls).await?.into_iter().unzip();
        let unended = shards.into_iter().zip(cursors).filter(|(_, next)| next.is_some());
        walk.0 = unended.map(|((listing, _), next)| (listing, next)).collect();
        let mut due: Vec<_> = pages.iter().flat_map(|page| page.entries(BY_TIME.sort_attribute)).collect();
        due.sort_by_key(|(at, _)| *at);
        Ok(due.into_iter().map(|(_, key)| key).collect())
    }
}
