//! Refusals cost a stranger nothing, so only the first few of each hour go on record. The rest are counted.
//!
//! A refusal passes two counts: that of whom it is about, and then its network's. The first that is past its allowance
//! stops it, and the stream brings that count's change to the charts. Nothing new is stored after that.

use rules::digest::short_fingerprint;
use rules::history::{Audit, Caller, Event};
use rules::pumping::period;
use rules::time::{HOUR, Timestamp};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::keys::{sortable, target_partition, user_partition};
use crate::stream::Fact;
use crate::{Key, OnRepeat, Store, StoreError, Write, history, statistics};

/// In an hour and for each reason, so that a flood for one reason hides no other.
const KEPT_FOR_A_SUBJECT: u32 = 10;
const KEPT_FOR_A_NETWORK: u32 = 20;

/// A count's item.
#[derive(Deserialize)]
pub(crate) struct Refusals {
    pub count: u32,
    #[serde(flatten)]
    pub latest: Latest,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Latest {
    pub at: Timestamp,
    pub allowance: u32,
    /// The charts' counts that it adds to.
    pub charts: Vec<String>,
}

struct Refusal<'a> {
    record: Write,
    /// The partition of the target or the account that it is about.
    subject: Option<String>,
    challenge: Option<Uuid>,
    caller: &'a Caller,
    reason: [&'a str; 2],
    at: Timestamp,
    charts: Vec<String>,
}

impl Refusal<'_> {
    fn count(&self, partition: &str, challenge: Option<Uuid>, allowance: u32) -> Write {
        let hour = Timestamp(period(self.at, HOUR) * i64::from(HOUR) * 1000);
        let (challenge, reason) = (challenge.unwrap_or_default(), short_fingerprint(&self.reason));
        let key = Key::new(partition, format!("REFUSED#{challenge}#{}#{reason}", sortable(hour)));
        Write::merge(key, &Latest { at: self.at, allowance, charts: self.charts.clone() })
            .add("#count :one", OnRepeat::Recognised)
            .value(":one", 1)
            .kept_until(hour.plus(2 * HOUR))
    }
}

impl Store {
    /// A request or a guess that was refused.
    pub async fn record_refused(&self, event: &Event) -> Result<(), StoreError> {
        self.record_first_few(Refusal {
            record: history::event(event),
            subject: Some(target_partition(&event.target)),
            challenge: event.challenge_id,
            caller: &event.caller,
            reason: [&event.context, &event.result],
            at: event.at,
            charts: statistics::names(&Fact::Event(event.clone())),
        })
        .await
    }

    /// A sign-in or another step that failed. It counts by the target that was named, if one was, so that the
    /// calls are the same whether or not an account has it.
    pub async fn record_failed(&self, audit: &Audit) -> Result<(), StoreError> {
        self.record_first_few(Refusal {
            record: history::audit(audit),
            subject: audit.target.as_ref().map(target_partition).or(audit.user_id.map(user_partition)),
            challenge: None,
            caller: &audit.caller,
            reason: [&audit.action, &audit.result],
            at: audit.at,
            charts: Vec::new(),
        })
        .await
    }

    async fn record_first_few(&self, refusal: Refusal<'_>) -> Result<(), StoreError> {
        let of_subject =
            refusal.subject.as_ref().map(|it| refusal.count(it, refusal.challenge, KEPT_FOR_A_SUBJECT));
        // A subject's count is made only once the network's has let the refusal through.
        let so_far = self.add_one(of_subject.clone().map(Write::when_present)).await?;
        let is_past = |count: &Option<Refusals>| count.as_ref().is_some_and(Refusals::is_past_allowance);
        if is_past(&so_far) {
            return Ok(());
        }
        let network = refusal.caller.network().map(|it| Key::counter("refusals", &it).partition);
        let of_network = network.map(|it| refusal.count(&it, None, KEPT_FOR_A_NETWORK));
        if is_past(&self.add_one(of_network).await?)
            || is_past(&self.add_one(of_subject.filter(|_| so_far.is_none())).await?)
        {
            return Ok(());
        }
        self.update(refusal.record).await.map(drop)
    }

    /// `None` if there is no such count.
    async fn add_one(&self, count: Option<Write>) -> Result<Option<Refusals>, StoreError> {
        let Some(count) = count else { return Ok(None) };
        let key = count.key().clone();
        self.update(count).await?.map_or(Ok(None), |items| items.into_record(&key))
    }
}

impl Refusals {
    pub fn is_past_allowance(&self) -> bool {
        self.count > self.latest.allowance
    }
}
