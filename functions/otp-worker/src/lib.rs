//! Runs jobs: at once when the table's stream brings a new one, and each minute for those that are due.

use std::sync::Arc;
use std::time::{Duration, Instant};

use accounts::{AccountHolders, Census};
use delivery::Delivery;
use delivery::standard_webhook::Endpoint;
use delivery::telegram::Bot;
use engine::{JobId, Jobs, Notices, QueuedSends, StoreError, Tallies, Try};
use futures_util::{StreamExt, stream};
use rules::history::{Failure, FailureKind};
use rules::job::{Job, Task};
use rules::time::{HOUR, Timestamp};
use runtime::{Runtime, StartError, log};
use serde_json::{Value, json};

/// Each job holds a connection or two, and the function is small.
const JOBS_AT_ONCE: usize = 25;
/// The slowest job that starts by then still ends within the function's time. The rest wait for a sweep.
const LATEST_START: Duration = Duration::from_secs(8);

const CENSUS_TIME: Duration = Duration::from_secs(3);

pub struct Worker {
    runtime: Arc<Runtime>,
    jobs: Jobs,
    sends: QueuedSends,
    notices: Notices,
    tallies: Tallies,
    holders: AccountHolders,
    census: Census,
    delivery: Arc<Delivery>,
    webhook: Option<Endpoint>,
    bot: Option<Bot>,
}

impl Worker {
    pub fn new(runtime: &Arc<Runtime>, delivery: &Arc<Delivery>) -> Result<Self, StartError> {
        let webhook = runtime.settings.webhook.as_ref();
        let webhook =
            webhook.map(|webhook| Endpoint::new(&webhook.url, &runtime.environment, "OTP_WEBHOOK_SECRET"));
        Ok(Self {
            runtime: runtime.clone(),
            jobs: Jobs::new(runtime),
            sends: QueuedSends::new(runtime, delivery.clone()),
            notices: Notices::new(runtime, delivery.clone()),
            tallies: Tallies::new(runtime),
            holders: AccountHolders::new(runtime),
            census: Census::new(runtime),
            delivery: delivery.clone(),
            webhook: webhook.transpose()?,
            bot: Bot::of(runtime)?,
        })
    }

    /// A batch of stream records gives those that failed, for Lambda to bring again. Any other event is a sweep.
    pub async fn handle(&self, request_id: &str, event: &Value) -> Result<Value, StoreError> {
        let Some(records) = event["Records"].as_array() else {
            let due = self.jobs.due().await?;
            let swept = due.len();
            self.run_all(request_id, due.into_iter().enumerate().collect()).await;
            if let Err(error) = self.census.go_on(CENSUS_TIME).await {
                log::logged(request_id, "census", async { log::note_fault(error) }, |()| "unavailable").await;
            }
            return Ok(json!({"swept": swept}));
        };
        self.census.follow(records).await?;
        let jobs =
            records.iter().enumerate().filter_map(|(place, record)| Some((place, JobId::in_record(record)?)));
        let failed = self.run_all(request_id, jobs.collect()).await;
        // Lambda brings everything again from the first failure on, so that part is counted then.
        let settled = failed.first().copied().unwrap_or(records.len());
        // A gap in the counts is better than holding the stream up.
        if let Err(error) = self.tallies.count(&records[..settled]).await {
            log::logged(request_id, "statistics", async { log::note_fault(error) }, |()| "unavailable").await;
        }
        let failure =
            |place: &usize| json!({"itemIdentifier": records[*place]["dynamodb"]["SequenceNumber"]});
        Ok(json!({"batchItemFailures": failed.iter().map(failure).collect::<Value>()}))
    }

    /// Takes jobs with their places in the batch, and gives the places of those that failed, in order.
    async fn run_all(&self, request_id: &str, jobs: Vec<(usize, JobId)>) -> Vec<usize> {
        let began = Instant::now();
        let run = |(place, id): (usize, JobId)| async move {
            (began.elapsed() < LATEST_START && !self.run_logged(request_id, &id).await).then_some(place)
        };
        let outcomes: Vec<_> = stream::iter(jobs).map(run).buffer_unordered(JOBS_AT_ONCE).collect().await;
        let mut failed: Vec<usize> = outcomes.into_iter().flatten().collect();
        failed.sort_unstable();
        failed
    }

    async fn run_logged(&self, request_id: &str, id: &JobId) -> bool {
        let work = async { self.run(id).await.map_err(log::note_fault) };
        log::logged(request_id, "job", work, |result| result.unwrap_or("unavailable")).await.is_ok()
    }

    /// Reads the job afresh, so that a record which comes again finds it gone.
    async fn run(&self, id: &JobId) -> Result<&'static str, StoreError> {
        let Some(job) = &self.jobs.get(id).await? else { return Ok("already_done") };
        match &job.task {
            Task::Send(sending) => self.sends.send(&self.holders, job, sending).await,
            Task::Reroute { provider, message_id } => {
                self.sends.reroute(&self.holders, job, provider, message_id).await
            }
            Task::Locked { target, at_second_step } => {
                match self.holders.tell_of_lock(target, *at_second_step).await {
                    Ok(()) => self.jobs.finish(job).await.map(|()| "told"),
                    Err(fault) => Ok(fault.reason()),
                }
            }
            Task::Erase(erasure) => self.jobs.erase(job, erasure).await,
            Task::Approve { verification, provider } => {
                self.jobs.attempt(job, self.approve(job, provider.as_deref(), verification)).await
            }
            Task::Notice(notice) => self.jobs.attempt(job, self.notices.send(job, notice)).await,
            Task::Chat { body } => self.jobs.attempt(job, self.reply_in_chat(job, body)).await,
            Task::Webhook { body } => self.jobs.attempt(job, self.post_webhook(job, body)).await,
        }
    }

    /// With growing pauses, for a day. `asked` is when the other side wants it again.
    fn later(&self, job: &Job, failure: &Failure, asked: Option<Timestamp>) -> Try {
        log::note_fault(format!("{}: {}", job.id, failure.detail));
        job.next_try(self.runtime.now(), asked).map_or(Try::GivenUp, Try::AgainAt)
    }

    async fn approve(&self, job: &Job, provider: Option<&str>, verification: &str) -> Try {
        self.delivery
            .approve(provider, verification)
            .await
            .map_or_else(|failure| self.later(job, &failure, None), |()| Try::Taken)
    }

    /// At the times that Telegram asks for. After an hour the reply would only confuse.
    async fn reply_in_chat(&self, job: &Job, body: &str) -> Try {
        let Some(bot) = &self.bot else { return Try::GivenUp };
        let sent = bot.send_message(&serde_json::from_str(body).unwrap_or_default()).await;
        match sent.map_err(|wait| self.runtime.now().plus(wait)) {
            Ok(()) => Try::Taken,
            Err(at) if at < job.created_at.plus(HOUR) => Try::AgainAt(at),
            Err(_) => Try::GivenUp,
        }
    }

    async fn post_webhook(&self, job: &Job, body: &str) -> Try {
        // The operator has taken the webhook out of the settings since.
        let Some(endpoint) = &self.webhook else { return Try::Taken };
        match endpoint.post(&job.id, body, self.runtime.now()).await {
            Err(failure) => self.later(job, &failure, None),
            // Only this event is dropped. One stray 410 must not turn off what the operator has set.
            Ok(answer) if answer.status == 410 => {
                log::note_fault(format!("{}: HTTP 410", job.id));
                Try::GivenUp
            }
            Ok(answer) => {
                let asked = answer.retry_at(self.runtime.now());
                let taken = answer.accepted("/code", |_| FailureKind::Declined);
                taken.map_or_else(|failure| self.later(job, &failure, asked), |_| Try::Taken)
            }
        }
    }
}
