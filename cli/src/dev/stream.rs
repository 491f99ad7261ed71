//! Does for the worker what Lambda does on AWS: brings it the table's stream, and a sweep when jobs are due.

use std::sync::Arc;
use std::time::Duration;

use dynoxide::Database;
use engine::Jobs;
use otp_worker::Worker;
use rules::time::Timestamp;
use runtime::clock::Clock;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio::task::JoinSet;

const POLL_EVERY: Duration = Duration::from_millis(20);
/// By the server's clock, so moving that brings a sweep at once.
const SWEEP_EVERY_SECONDS: u32 = 2;

type Fallible<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

pub struct Stream {
    database: Database,
    /// Goes straight to the table, so that looking for due jobs is not among the functions' calls.
    jobs: Jobs,
    worker: Arc<Worker>,
    clock: Arc<dyn Clock>,
    progress: Mutex<Progress>,
    print: bool,
}

struct Progress {
    iterator: Value,
    swept_at: Timestamp,
    running: JoinSet<()>,
}

impl Stream {
    pub fn open(
        database: Database,
        table: &str,
        jobs: Jobs,
        worker: Worker,
        clock: Arc<dyn Clock>,
        print: bool,
    ) -> Fallible<Self> {
        let streams = json!(database.list_streams(serde_json::from_value(json!({"TableName": table}))?)?);
        let arn = &streams["Streams"][0]["StreamArn"];
        let stream = json!(database.describe_stream(serde_json::from_value(json!({"StreamArn": arn}))?)?);
        let shard = &stream["StreamDescription"]["Shards"][0]["ShardId"];
        let start = json!({"StreamArn": arn, "ShardId": shard, "ShardIteratorType": "LATEST"});
        let iterator = json!(database.get_shard_iterator(serde_json::from_value(start)?)?.shard_iterator);
        let progress = Progress { iterator, swept_at: Timestamp::default(), running: JoinSet::new() };
        Ok(Self { database, jobs, worker: Arc::new(worker), clock, progress: Mutex::new(progress), print })
    }

    pub async fn follow(self: Arc<Self>) {
        loop {
            self.poll(&mut *self.progress.lock().await).await;
            tokio::time::sleep(POLL_EVERY).await;
        }
    }

    /// Returns once the worker has nothing left to do.
    pub async fn catch_up(&self) {
        let mut progress = self.progress.lock().await;
        self.poll(&mut progress).await;
        while !progress.running.is_empty() {
            while progress.running.join_next().await.is_some() {}
            self.poll(&mut progress).await;
        }
    }

    /// Each event runs beside the others, so that a slow webhook holds up no code.
    async fn poll(&self, progress: &mut Progress) {
        while progress.running.try_join_next().is_some() {}
        let events = self.events(progress).await.unwrap_or_else(|error| {
            eprintln!("countersign: the table's stream cannot be read: {error}");
            Vec::new()
        });
        for event in events {
            let worker = self.worker.clone();
            // A job that fails here stays in the table, and a sweep brings it back.
            progress.running.spawn(async move { drop(worker.handle(&runtime::random::id(), &event).await) });
        }
    }

    async fn events(&self, progress: &mut Progress) -> Fallible<Vec<Value>> {
        let (mut events, now) = (Vec::new(), self.clock.now());
        if progress.swept_at.plus(SWEEP_EVERY_SECONDS) <= now {
            progress.swept_at = now;
            events.extend(self.jobs.need_sweep().await?.then(|| json!({})));
        }
        let batch = self
            .database
            .get_records(serde_json::from_value(json!({"ShardIterator": progress.iterator}))?)?;
        progress.iterator = json!(batch.next_shard_iterator);
        if !batch.records.is_empty() {
            let event = json!({"Records": batch.records});
            event["Records"]
                .as_array()
                .into_iter()
                .flatten()
                .filter(|_| self.print)
                .for_each(explain_silence);
            events.push(event);
        }
        Ok(events)
    }
}

/// The reply must not say that nothing was sent, so the developer is told here.
fn explain_silence(record: &Value) {
    let item = &record["dynamodb"]["NewImage"];
    if item["result"]["S"] == "unknown_target" {
        let [to, context] = [&item["target"]["M"]["address"], &item["context"]]
            .map(|text| text["S"].as_str().unwrap_or_default());
        println!("── nothing sent to {to} ──\nNo account has it, and the context {context} is known_only.\n");
    }
}
