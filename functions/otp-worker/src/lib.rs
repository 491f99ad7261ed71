//! Runs jobs: at once when the table's stream brings a new one, and each minute for those that are due.

use std::sync::Arc;
use std::time::{Duration, Instant};

use delivery::Post;
use delivery::standard_webhook::Endpoint;
use delivery::telegram::Bot;
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use shared::clock::{HOUR, Timestamp};
use shared::engine::Engine;
use shared::rules::history::{Failure, FailureKind};
use shared::rules::job::{Job, Task};
use shared::rules::target::Target;
use shared::store::{Key, StoreError, jobs, targets};
use shared::{StartError, log};

/// Each job holds a connection or two, and the function is small.
const JOBS_AT_ONCE: usize = 25;
/// The slowest job that starts by then still ends within the function's time. The rest wait for a sweep.
const LATEST_START: Duration = Duration::from_secs(8);

pub struct Worker {
    engine: Arc<Engine>,
    post: Arc<Post>,
    webhook: Option<Endpoint>,
    bot: Option<Bot>,
}

/// A call that was not taken, and when the other side wants it again.
enum Setback {
    Retry { failure: Failure, asked: Option<Timestamp> },
    Unwanted,
}

impl From<Failure> for Setback {
    fn from(failure: Failure) -> Self {
        Self::Retry { failure, asked: None }
    }
}

impl Worker {
    pub fn new(engine: &Arc<Engine>, post: &Arc<Post>) -> Result<Self, StartError> {
        let webhook = engine.settings.webhook.as_ref();
        let webhook =
            webhook.map(|webhook| Endpoint::new(&webhook.url, &engine.environment, "OTP_WEBHOOK_SECRET"));
        Ok(Self {
            engine: engine.clone(),
            post: post.clone(),
            webhook: webhook.transpose()?,
            bot: Bot::of(engine)?,
        })
    }

    /// A batch of stream records gives those that failed, for Lambda to bring again. Any other event is a sweep.
    pub async fn handle(&self, request_id: &str, event: &Value) -> Result<Value, StoreError> {
        let Some(records) = event["Records"].as_array() else {
            let due = self.engine.store.due_jobs(self.engine.now()).await?;
            let swept = due.len();
            self.run_all(request_id, due.into_iter().enumerate().collect()).await;
            return Ok(json!({"swept": swept}));
        };
        let new_job = |record: &Value| {
            let partition = record["dynamodb"]["Keys"]["pk"]["S"].as_str()?;
            Key::job_in_partition(partition).filter(|_| record["eventName"] == "INSERT")
        };
        let jobs = records.iter().enumerate().filter_map(|(place, record)| Some((place, new_job(record)?)));
        let failed = self.run_all(request_id, jobs.collect()).await;
        // Lambda brings everything again from the first failure on, so that part is counted then.
        let settled = failed.first().copied().unwrap_or(records.len());
        // A gap in a chart is better than holding the stream up.
        if let Err(error) = self.engine.store.add_statistics(&records[..settled]).await {
            log::logged(request_id, "statistics", async { log::note_fault(error) }, |()| "unavailable").await;
        }
        let failure =
            |place: &usize| json!({"itemIdentifier": records[*place]["dynamodb"]["SequenceNumber"]});
        Ok(json!({"batchItemFailures": failed.iter().map(failure).collect::<Value>()}))
    }

    /// Takes jobs with their places in the batch, and gives the places of those that failed, in order.
    async fn run_all(&self, request_id: &str, jobs: Vec<(usize, Key)>) -> Vec<usize> {
        let began = Instant::now();
        let run = |(place, key): (usize, Key)| async move {
            (began.elapsed() < LATEST_START && !self.run_logged(request_id, &key).await).then_some(place)
        };
        let outcomes: Vec<_> = stream::iter(jobs).map(run).buffer_unordered(JOBS_AT_ONCE).collect().await;
        let mut failed: Vec<usize> = outcomes.into_iter().flatten().collect();
        failed.sort_unstable();
        failed
    }

    async fn run_logged(&self, request_id: &str, key: &Key) -> bool {
        let work = async { self.run(key).await.map_err(log::note_fault) };
        log::logged(request_id, "job", work, |result| result.unwrap_or("unavailable")).await.is_ok()
    }

    /// Reads the job afresh, so that a record which comes again finds it gone.
    async fn run(&self, key: &Key) -> Result<&'static str, StoreError> {
        let Some(job) = self.engine.store.get::<Job>(key).await? else { return Ok("already_done") };
        match &job.task {
            Task::Send(sending) => self.engine.send_queued(self.post.as_ref(), &job, sending).await,
            Task::Reroute { provider, message_id } => {
                self.engine.reroute(self.post.as_ref(), &job, &Key::dispatch(provider, message_id)).await
            }
            Task::Approve { verification } => self.until_taken(&job, self.post.approve(verification)).await,
            Task::Notice { target, template, locale } => {
                self.until_taken(&job, self.post_notice(target, template, locale)).await
            }
            Task::Chat { body } => self.reply_in_chat(&job, body).await,
            Task::Erase(erasure) => {
                self.engine.store.erase(erasure).await?;
                self.engine.close(&job, Vec::new(), "erased").await
            }
            Task::Webhook { body } => self.until_taken(&job, self.post_webhook(&job.id, body)).await,
        }
    }

    /// Tries `call` once now, and again with growing pauses for a day.
    async fn until_taken(
        &self,
        job: &Job,
        call: impl Future<Output = Result<(), impl Into<Setback>>>,
    ) -> Result<&'static str, StoreError> {
        if !self.engine.store.lease(job, self.engine.now()).await? {
            return Ok("not_due");
        }
        let (detail, next_try) = match call.await.map_err(Into::into) {
            Ok(()) => return self.engine.close(job, Vec::new(), "taken").await,
            Err(Setback::Retry { failure, asked }) => {
                (failure.detail, job.next_try(self.engine.now(), asked))
            }
            Err(Setback::Unwanted) => ("HTTP 410".to_owned(), None),
        };
        log::note_fault(format!("{}: {detail}", job.id));
        match next_try {
            Some(at) => self.engine.store.update(jobs::put_off(job, at)).await.map(|_| "put_off"),
            None => self.engine.close(job, Vec::new(), "given_up").await,
        }
    }

    /// At the times that Telegram asks for. After an hour the reply would only confuse.
    async fn reply_in_chat(&self, job: &Job, body: &str) -> Result<&'static str, StoreError> {
        if !self.engine.store.lease(job, self.engine.now()).await? {
            return Ok("not_due");
        }
        let Some(bot) = &self.bot else { return self.engine.close(job, Vec::new(), "given_up").await };
        match bot
            .send_message(&serde_json::from_str(body).unwrap_or_default())
            .await
            .map_err(|wait| self.engine.now().plus(wait))
        {
            Ok(()) => self.engine.close(job, Vec::new(), "taken").await,
            Err(at) if at < job.created_at.plus(HOUR) => {
                self.engine.store.update(jobs::put_off(job, at)).await.map(|_| "put_off")
            }
            Err(_) => self.engine.close(job, Vec::new(), "given_up").await,
        }
    }

    async fn post_notice(&self, target: &Target, template: &str, locale: &str) -> Result<(), Failure> {
        log::note_target(target);
        let items = self.engine.store.read([Key::suppression(target)]).await;
        let suppressed = items.and_then(|items| targets::is_suppressed(&items, target, self.engine.now()));
        if suppressed.map_err(|error| Failure::new(FailureKind::Declined, error))? {
            return Ok(());
        }
        let last =
            self.post.notify(target, template, locale).await.pop().and_then(|handover| handover.failure);
        // A message that may have gone is not repeated: an SMS could be paid for each hour of a day.
        last.filter(|failure| failure.kind == FailureKind::Declined).map_or(Ok(()), Err)
    }

    async fn post_webhook(&self, id: &str, body: &str) -> Result<(), Setback> {
        // The operator has taken the webhook out of the settings since.
        let Some(endpoint) = &self.webhook else { return Ok(()) };
        let answer = endpoint.post(id, body, self.engine.now()).await?;
        // Only this event is dropped. One stray 410 must not turn off what the operator has set.
        if answer.status == 410 {
            return Err(Setback::Unwanted);
        }
        let asked = answer.retry_at(self.engine.now());
        let taken = answer.accepted("/code", |_| FailureKind::Declined);
        taken.map(drop).map_err(|failure| Setback::Retry { failure, asked })
    }
}
