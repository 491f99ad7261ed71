//! DynamoDB. Only use cases depend on this crate, so no route can reach the table.
//!
//! The files named after records build [`Write`]s. This one sends them, and retries what is safe to retry.

pub mod asked;
pub mod budgets;
pub mod challenges;
mod change;
pub mod counters;
mod endpoint;
mod erasure;
pub mod format;
pub mod guesses;
pub mod history;
pub mod jobs;
pub mod keys;
mod listing;
pub mod notices;
pub mod places;
pub mod ranges;
mod refusals;
pub mod relays;
mod retry;
pub mod routes;
pub mod rulings;
mod seen;
mod shared_counts;
pub mod statistics;
pub mod stream;
pub mod support;
pub mod targets;
mod unknown;
mod users;
mod write;

use std::collections::HashMap;

use aws_sdk_dynamodb::Client;
use aws_sdk_dynamodb::config::Builder;
use aws_sdk_dynamodb::operation::transact_write_items::TransactWriteItemsError;
use aws_sdk_dynamodb::operation::update_item::UpdateItemError;
use aws_sdk_dynamodb::types::{
    AttributeValue, KeysAndAttributes, ReturnValue, ReturnValuesOnConditionCheckFailure, TransactWriteItem,
};
pub use change::Decision;
use endpoint::OneEndpoint;
use format::FORMATS;
use futures_util::future::join;
pub use keys::Key;
use listing::Listing;
pub use listing::Page;
use retry::{Fault, RETRY_TIME, TRY_TIMEOUT, Timeouts};
use rules::Error;
use runtime::aws::Aws;
use runtime::{Runtime, log};
use serde::de::DeserializeOwned;
pub use shared_counts::Take;
pub use unknown::Name;
use uuid::Uuid;
pub use write::Write;
use write::{OnRepeat, Repeat};

pub type Item = HashMap<String, AttributeValue>;

/// None of these holds an item's content.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("DynamoDB {operation}: {cause}")]
    Call { operation: &'static str, cause: String },
    #[error("DynamoDB: other writers kept changing the item")]
    Contended,
    #[error("DynamoDB: an item is not in a format that this release knows, as {0}")]
    Unreadable(&'static str),
}

impl From<StoreError> for Error {
    /// The cause goes to the log; the caller learns only that nothing was approved.
    fn from(error: StoreError) -> Self {
        log::note_fault(error);
        Self::Unavailable
    }
}

#[derive(Clone)]
pub struct Store {
    client: Client,
    table: String,
    timeouts: Timeouts,
}

/// Items by key: those that were read, or those whose condition failed. An empty item does not exist.
#[derive(Clone, Default)]
pub struct Items(HashMap<Key, Item>);

/// `Err` holds the items whose conditions failed. Nothing was written then.
pub type Written<T = ()> = Result<T, Items>;

impl Items {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has(&self, key: &Key) -> bool {
        self.0.contains_key(key)
    }

    pub fn get<T: DeserializeOwned>(&self, key: &Key) -> Result<Option<T>, StoreError> {
        self.raw(key).cloned().map(decode).transpose()
    }

    /// As [`Self::get`], without a copy.
    fn into_record<T: DeserializeOwned>(mut self, key: &Key) -> Result<Option<T>, StoreError> {
        self.0.remove(key).filter(|item| !item.is_empty()).map(decode).transpose()
    }

    /// `None` if `key` is not among these. An item that is among them and does not exist has been erased.
    pub fn found<T: DeserializeOwned>(&self, key: &Key) -> Result<Option<T>, Error> {
        self.has(key).then(|| self.get(key)?.ok_or(Error::NotFound)).transpose()
    }

    /// An item's numeric attributes, for the counters whose attribute names are data.
    fn numbers(&self, key: &Key) -> Result<HashMap<&str, i64>, StoreError> {
        if !self.raw(key).is_none_or(|item| FORMATS.can_read(item)) {
            return Err(StoreError::Unreadable("a counter"));
        }
        let attributes = self.raw(key).into_iter().flatten();
        Ok(attributes
            .filter_map(|(name, value)| Some((name.as_str(), value.as_n().ok()?.parse().ok()?)))
            .collect())
    }

    /// Whether an item's set of strings called `name` has `member`.
    fn set_holds(&self, key: &Key, name: &str, member: &str) -> bool {
        let set = self.raw(key).and_then(|item| item.get(name)?.as_ss().ok());
        set.is_some_and(|set| set.iter().any(|it| it == member))
    }

    fn raw(&self, key: &Key) -> Option<&Item> {
        self.0.get(key).filter(|item| !item.is_empty())
    }
}

/// A write that met an item of a later format is a fault, and not a condition that its caller can make sense of.
fn unless_later<T>(written: Written<T>) -> Result<Written<T>, StoreError> {
    let is_later = |item: &Item| !item.is_empty() && !FORMATS.can_read(item);
    match &written {
        Err(refused) if refused.0.values().any(is_later) => Err(StoreError::Unreadable("the item to write")),
        _ => Ok(written),
    }
}

fn decode<T: DeserializeOwned>(item: Item) -> Result<T, StoreError> {
    let decoded =
        FORMATS.can_read(&item).then(|| serde_dynamo::from_item(unknown::with_copy(item)).ok()).flatten();
    decoded.ok_or(StoreError::Unreadable(std::any::type_name::<T>()))
}

impl Store {
    pub fn of(runtime: &Runtime) -> Self {
        let is = |name, value| runtime.environment.get(name) == Some(value);
        let is_untimed = is("OTP_ENV", "development") && is("OTP_STORE_TIMEOUTS", "off");
        let timeouts = if is_untimed { Timeouts::Off } else { Timeouts::On };
        Self { timeouts, ..Self::new(&runtime.aws, &runtime.table) }
    }

    pub fn new(aws: &Aws, table: &str) -> Self {
        let config = Builder::from(&aws.config("DYNAMODB")).endpoint_resolver(OneEndpoint::default());
        Self { client: Client::from_conf(config.build()), table: table.to_owned(), timeouts: Timeouts::On }
    }

    pub async fn get<T: DeserializeOwned>(&self, key: &Key) -> Result<Option<T>, StoreError> {
        self.read([key.clone()]).await?.into_record(key)
    }

    /// Up to 100 distinct items in one round trip, strongly consistent.
    pub async fn read(&self, keys: impl IntoIterator<Item = Key>) -> Result<Items, StoreError> {
        let mut wanted: Vec<Item> = keys.into_iter().map(|key| key.attributes()).collect();
        let (mut items, mut backoff) = (Items::default(), self.backoff(RETRY_TIME));
        while !wanted.is_empty() {
            let (found, left) =
                self.with_retries("BatchGetItem", || self.try_to_read(wanted.clone())).await?;
            items.0.extend(found.0);
            // Under throttling a batch succeeds in part. Taking the rest for absent would lift a limit.
            wanted = left;
            if !wanted.is_empty() {
                backoff.pause().await?;
            }
        }
        Ok(items)
    }

    /// Reads both in one batch, and says whether the `optional` items are among the result.
    /// If that batch fails, the two are read apart, so that a fault in the optional ones holds nobody up for long.
    pub async fn read_with_optional(
        &self,
        needed: Vec<Key>,
        optional: Vec<Key>,
    ) -> Result<(Items, bool), StoreError> {
        let all = needed.iter().chain(&optional).map(Key::attributes).collect();
        if !optional.is_empty()
            && let Some(Ok((items, left))) = self.within(TRY_TIMEOUT, Box::pin(self.try_to_read(all))).await
            && left.is_empty()
        {
            return Ok((items, true));
        }
        let (needed, optional) = join(self.read(needed), self.read_briefly(optional)).await;
        let (mut items, has_optional) = (needed?, optional.is_some());
        items.0.extend(optional.unwrap_or_default().0);
        Ok((items, has_optional))
    }

    /// For items that the caller can do without. `None` if they cannot be had in the time of one try.
    pub async fn read_briefly(&self, keys: Vec<Key>) -> Option<Items> {
        let late = StoreError::Call { operation: "BatchGetItem", cause: "timed out".to_owned() };
        self.within(TRY_TIMEOUT, self.read(keys)).await.unwrap_or(Err(late)).map_err(log::note_fault).ok()
    }

    /// Gives what was found, and the keys that DynamoDB did not get to.
    async fn try_to_read(&self, keys: Vec<Item>) -> Result<(Items, Vec<Item>), Fault> {
        let request = KeysAndAttributes::builder().set_keys(Some(keys)).consistent_read(true).build();
        let call = self.client.batch_get_item().request_items(&self.table, request.expect("keys are set"));
        let output = call.send().await?;
        let found = output.responses.into_iter().flat_map(HashMap::into_values).flatten();
        let left = output.unprocessed_keys.into_iter().flat_map(HashMap::into_values).flat_map(|it| it.keys);
        Ok((Items(found.filter_map(|item| Some((Key::of(&item)?, item))).collect()), left.collect()))
    }

    /// One update, at half a transaction's price, giving the item as it then is.
    /// It is repeated after a lost reply, so it must be harmless to repeat or say how a repeat is known.
    pub async fn update(&self, write: Write) -> Result<Written<Items>, StoreError> {
        self.update_returning(write, ReturnValue::AllNew).await
    }

    /// As [`Self::update`], for a caller who has no use for the item.
    pub async fn write(&self, write: Write) -> Result<Written, StoreError> {
        Ok(self.update_returning(write, ReturnValue::None).await?.map(drop))
    }

    async fn update_returning(
        &self,
        write: Write,
        returned: ReturnValue,
    ) -> Result<Written<Items>, StoreError> {
        let (key, repeat) = (write.key().clone(), write.repeat.clone());
        let update = write.into_update(&self.table);
        let call = self
            .client
            .update_item()
            .table_name(update.table_name)
            .set_key(Some(update.key))
            .update_expression(update.update_expression)
            .set_condition_expression(update.condition_expression)
            .set_expression_attribute_names(update.expression_attribute_names)
            .set_expression_attribute_values(update.expression_attribute_values)
            .return_values(returned)
            .return_values_on_condition_check_failure(ReturnValuesOnConditionCheckFailure::AllOld);
        let only = |item: Option<Item>| Items(HashMap::from([(key.clone(), item.unwrap_or_default())]));
        let is_ours =
            |item: &Item| matches!(&repeat, Repeat::KnownBy(name, value) if item.get(name) == Some(value));
        self.with_retries_if("UpdateItem", !matches!(repeat, Repeat::Never), || async {
            match call.clone().send().await {
                Ok(output) => Ok(Ok(only(output.attributes))),
                Err(error) => match error.as_service_error() {
                    Some(UpdateItemError::ConditionalCheckFailedException(failed)) => {
                        let found = only(failed.item.clone());
                        Ok(if failed.item.as_ref().is_some_and(is_ours) { Ok(found) } else { Err(found) })
                    }
                    _ => Err(error.into()),
                },
            }
        })
        .await
        .and_then(unless_later)
    }

    /// All of `writes` or none, and once only: DynamoDB knows a repeat by its token.
    /// They must be of one target or one account, since transactions that meet on an item cancel each other.
    pub async fn transact(&self, writes: Vec<Write>) -> Result<Written, StoreError> {
        let keys: Vec<Key> = writes.iter().map(|write| write.key().clone()).collect();
        let actions: Vec<TransactWriteItem> =
            writes.into_iter().map(|write| write.into_action(&self.table)).collect();
        let token = Uuid::new_v4().to_string();
        let call =
            self.client.transact_write_items().set_transact_items(Some(actions)).client_request_token(token);
        self.with_retries("TransactWriteItems", || async {
            let Err(error) = call.clone().send().await else { return Ok(Ok(())) };
            let Some(TransactWriteItemsError::TransactionCanceledException(cancelled)) =
                error.as_service_error()
            else {
                return Err(error.into());
            };
            let mut refused = Items::default();
            for (key, reason) in keys.iter().zip(cancelled.cancellation_reasons()) {
                match reason.code().unwrap_or("None") {
                    "None" => {}
                    "ConditionalCheckFailed" => {
                        drop(refused.0.insert(key.clone(), reason.item.clone().unwrap_or_default()))
                    }
                    // A conflict hides whether that item's condition held, so the other reasons don't settle it.
                    other => return Err(Fault::from_code(other)),
                }
            }
            if refused.0.is_empty() { Err(Fault::from_code("TransactionConflict")) } else { Ok(Err(refused)) }
        })
        .await
        .and_then(unless_later)
    }
}
