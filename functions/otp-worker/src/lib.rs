//! Runs jobs: at once when the table's stream brings a new one, and each minute for those that are due.

mod batch;
mod round;
mod sweep;

use std::sync::Arc;

use accounts::{AccountHolders, Census};
use delivery::Delivery;
use delivery::standard_webhook::Endpoint;
use delivery::telegram::Bot;
use engine::{Jobs, Notices, QueuedSends, StoreError, Tallies, Try};
use rules::history::{Failure, FailureKind};
use rules::job::{Job, Task};
use rules::target::Target;
use rules::time::{HOUR, Timestamp};
use runtime::{Runtime, StartError, log};
use serde_json::Value;

use crate::batch::Outages;
use crate::round::Round;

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
    outages: Outages,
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
            outages: Outages::default(),
        })
    }

    /// A batch of stream records gives those that failed, for Lambda to bring again. Any other event is a sweep.
    pub async fn handle(&self, request_id: &str, event: &Value) -> Result<Value, StoreError> {
        let round = Round::new(self, request_id);
        match event["Records"].as_array() {
            Some(records) => {
                self.census.follow(records).await?;
                Ok(batch::take(&round, records).await)
            }
            None => sweep::sweep(&round).await,
        }
    }

    /// One try at a job. Gives a word for what happened.
    async fn run(&self, job: &Job) -> Result<&'static str, StoreError> {
        match &job.task {
            Task::Send(sending) => self.sends.send(&self.holders, job, sending).await,
            Task::Reroute { provider, message_id } => {
                self.sends.reroute(&self.holders, job, provider, message_id).await
            }
            Task::Locked { target, at_second_step } => {
                self.jobs.attempt(job, self.tell_of_lock(job, target, *at_second_step)).await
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
        let again = if asked.is_some() { Try::AgainAt } else { Try::AgainBy };
        job.next_try(self.runtime.now(), asked).map_or(Try::GivenUp, again)
    }

    async fn tell_of_lock(&self, job: &Job, target: &Target, at_second_step: bool) -> Try {
        let later = |fault: rules::Error| self.later(job, &Failure::of_outage(fault.reason()), None);
        self.holders.tell_of_lock(target, at_second_step).await.map_or_else(later, |()| Try::Taken)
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
