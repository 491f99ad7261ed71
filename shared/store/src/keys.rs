//! Every key in the table. None depends on the root secret, so rotating it orphans nothing.
//!
//! Targets appear in keys as fingerprints, because DynamoDB's monitoring shows keys.

use aws_sdk_dynamodb::types::AttributeValue;
use rules::digest::fingerprint;
use rules::history::Audit;
use rules::pumping::period;
use rules::target::Target;
use rules::time::{DAY, Timestamp};
use uuid::Uuid;

use crate::Item;

/// A list that all requests add to is spread over this many partitions.
pub const SHARDS: u8 = 16;
const STATE: &str = "STATE";

#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Key {
    pub(crate) partition: String,
    pub(crate) sort: String,
}

/// A global secondary index. Both project keys only, so that changing an item does not rewrite its entries.
#[derive(Clone, Copy)]
pub struct Index {
    pub name: &'static str,
    pub partition_attribute: &'static str,
    pub sort_attribute: &'static str,
}

/// What belongs to one target or one account.
pub const BY_OWNER: Index =
    Index { name: "byOwner", partition_attribute: "ownerPk", sort_attribute: "ownerSk" };
/// Sharded lists in order of time.
pub const BY_TIME: Index = Index { name: "byTime", partition_attribute: "timePk", sort_attribute: "timeSk" };

impl Key {
    pub fn partition(&self) -> &str {
        &self.partition
    }

    pub fn challenge(id: Uuid) -> Self {
        Self::new(format!("CHALLENGE#{id}"), "-")
    }

    pub fn target_state(target: &Target) -> Self {
        Self::new(target_partition(target), STATE)
    }

    pub(crate) fn state_of_fingerprint(fingerprint: &str) -> Self {
        Self::new(partition_of_fingerprint(fingerprint), STATE)
    }

    pub fn suppression(target: &Target) -> Self {
        Self::new(target_partition(target), "SUPPRESSED")
    }

    /// Among one target's items.
    pub fn of_target(target: &Target, sort: &str) -> Self {
        Self::new(target_partition(target), sort)
    }

    /// Beside one user's audit records.
    pub fn of_user(id: Uuid, sort: &str) -> Self {
        Self::new(user_partition(id), sort)
    }

    /// Among the items of one Telegram user.
    pub fn of_telegram_user(telegram_id: i64, sort: &str) -> Self {
        Self::new(format!("TELEGRAM#{telegram_id}"), sort)
    }

    /// With the account if there is one, or else with the target, or the day if it has an actor. Any other stands alone.
    pub(crate) fn audit(Audit { user_id, target, actor, at, .. }: &Audit, unique: &str) -> Self {
        let own = user_id.map(user_partition).or(target.as_ref().map(target_partition));
        let partition = own.or(actor.as_ref().map(|_| Self::actors_partition(period(*at, DAY))));
        Self::new(
            partition.unwrap_or_else(|| format!("NOBODY#{unique}")),
            format!("AUDIT#{}#{unique}", sortable(*at)),
        )
    }

    pub fn job(id: &str) -> Self {
        Self::new(format!("JOB#{id}"), "-")
    }

    /// The job that a stream record with this partition key is about, if it is about one.
    pub fn job_in_partition(partition: &str) -> Option<Self> {
        partition.strip_prefix("JOB#").map(Self::job)
    }

    pub(crate) fn budget(lane: &str, day: i64, shard: usize) -> Self {
        Self::new(format!("BUDGET#{lane}#{day}#{shard}"), "-")
    }

    pub(crate) fn prefix(wide: &str, period: i64) -> Self {
        Self::new(format!("PREFIX#{wide}#{period}"), "-")
    }

    /// `what` is counted for `who`: the sends of one network, say.
    pub(crate) fn counter(what: &str, who: &str) -> Self {
        Self::new(format!("COUNT#{what}#{who}"), "-")
    }

    pub(crate) fn event(target: &Target, challenge: Option<Uuid>, at: Timestamp, unique: &str) -> Self {
        Self::new(
            target_partition(target),
            format!("EVENT#{}#{}#{unique}", challenge.unwrap_or_default(), sortable(at)),
        )
    }

    /// By the provider's id for the message, which is all that a receipt names.
    pub fn dispatch(provider: &str, message_id: &str) -> Self {
        Self::new(format!("DISPATCH#{provider}#{message_id}"), "-")
    }

    /// In `BY_OWNER`: a target's challenges, by age.
    pub(crate) fn challenge_of_target(target: &Target, id: Uuid, created_at: Timestamp) -> Self {
        Self::new(target_partition(target), format!("CHALLENGE#{}#{id}", sortable(created_at)))
    }

    /// In `BY_OWNER`: a challenge's dispatches.
    pub(crate) fn dispatch_of_target(target: &Target, challenge: Uuid, at: Timestamp, order: usize) -> Self {
        Self::new(target_partition(target), format!("DISPATCH#{challenge}#{}#{order:02}", sortable(at)))
    }

    /// In `BY_TIME`: challenges by their latest send. The open ones are all within one lifetime of now.
    pub(crate) fn recent_challenge(id: Uuid, requested_at: Timestamp) -> Self {
        Self::new(
            Self::recent_partition(id.as_bytes()[0] % SHARDS),
            format!("{}#{id}", sortable(requested_at)),
        )
    }

    pub(crate) fn recent_partition(shard: u8) -> String {
        format!("RECENT#{shard}")
    }

    /// In `BY_TIME`: every user, in order of id, in one shard for each first digit.
    pub(crate) fn listed_user(id: Uuid) -> Self {
        Self::new(Self::users_partition(id.as_bytes()[0] >> 4), id.to_string())
    }

    pub(crate) fn users_partition(first_digit: u8) -> String {
        format!("USERS#{first_digit:x}")
    }

    /// The user whose item this is, and its sort key.
    pub fn user(&self) -> Option<(Uuid, &str)> {
        Some((self.partition.strip_prefix("USER#")?.parse().ok()?, &self.sort))
    }

    /// The key of the item that a stream record announces, if that is new.
    pub fn inserted_in(record: &serde_json::Value) -> Option<Self> {
        let [partition, sort] = ["pk", "sk"].map(|name| record["dynamodb"]["Keys"][name]["S"].as_str());
        Some(Self::new(partition?, sort?)).filter(|_| record["eventName"] == "INSERT")
    }

    /// What admins and backends did on one day.
    pub(crate) fn actors_partition(day: i64) -> String {
        format!("ACTORS#{day}")
    }

    pub fn new(partition: impl Into<String>, sort: impl Into<String>) -> Self {
        Self { partition: partition.into(), sort: sort.into() }
    }

    pub(crate) fn of(item: &Item) -> Option<Self> {
        Some(Self::new(item.get("pk")?.as_s().ok()?, item.get("sk")?.as_s().ok()?))
    }

    pub(crate) fn attributes(&self) -> Item {
        [("pk", &self.partition), ("sk", &self.sort)]
            .map(|(name, value)| (name.to_owned(), AttributeValue::S(value.clone())))
            .into()
    }
}

pub(crate) fn user_partition(id: Uuid) -> String {
    format!("USER#{id}")
}

pub(crate) fn target_partition(target: &Target) -> String {
    partition_of_fingerprint(&fingerprint(&[target.address()]))
}

pub(crate) fn partition_of_fingerprint(fingerprint: &str) -> String {
    format!("TARGET#{fingerprint}")
}

pub(crate) fn sortable(at: Timestamp) -> String {
    format!("{:014}", at.0)
}
