//! Queries: a range of one partition, in the table or an index.

use aws_sdk_dynamodb::types::AttributeValue::S;

use crate::keys::Index;
use crate::retry::with_retries;
use crate::{Item, Key, Store, StoreError};

pub struct Listing {
    partition: String,
    from: String,
    to: String,
    index: Option<Index>,
    newest_first: bool,
    limit: i32,
}

pub struct Page(pub(crate) Vec<Item>);

impl Listing {
    /// Both ends are included.
    pub(crate) fn between(
        partition: impl Into<String>,
        from: impl Into<String>,
        to: impl Into<String>,
    ) -> Self {
        Self {
            partition: partition.into(),
            from: from.into(),
            to: to.into(),
            index: None,
            newest_first: false,
            limit: i32::MAX,
        }
    }

    /// Every sort key that starts with `prefix`. Ours are all printable ASCII below `~`.
    pub(crate) fn starting(partition: impl Into<String>, prefix: &str) -> Self {
        Self::between(partition, format!("{prefix}!"), format!("{prefix}~"))
    }

    pub(crate) fn in_index(self, index: Index) -> Self {
        Self { index: Some(index), ..self }
    }

    pub(crate) fn newest(self, limit: i32) -> Self {
        Self { newest_first: true, limit, ..self }
    }

    pub(crate) fn at_most(self, limit: i32) -> Self {
        Self { limit, ..self }
    }
}

impl Page {
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.0.iter().filter_map(Key::of)
    }

    pub(crate) fn expiring(&self) -> impl Iterator<Item = Key> {
        self.0.iter().filter(|item| item.contains_key("ttl")).filter_map(Key::of)
    }

    /// Each item's key, after the text of one of its attributes.
    pub(crate) fn entries(&self, attribute: &str) -> impl Iterator<Item = (&str, Key)> {
        self.0
            .iter()
            .filter_map(move |item| Some((item.get(attribute)?.as_s().ok()?.as_str(), Key::of(item)?)))
    }
}

impl Store {
    /// The newest items of one `kind` that [`crate::Write::owned_by`] has listed under `owner`.
    pub async fn owned(&self, owner: &Key, kind: &str, most: i32) -> Result<Vec<Key>, StoreError> {
        let listing =
            Listing::starting(&owner.partition, &format!("{kind}#")).in_index(crate::keys::BY_OWNER);
        Ok(self.list(listing.newest(most)).await?.keys().collect())
    }

    /// The table is read consistently. An index always lags.
    pub(crate) async fn list(&self, listing: Listing) -> Result<Page, StoreError> {
        let (partition, sort) =
            listing.index.map_or(("pk", "sk"), |index| (index.partition_attribute, index.sort_attribute));
        let query = self
            .client
            .query()
            .table_name(&self.table)
            .set_index_name(listing.index.map(|index| index.name.to_owned()))
            .consistent_read(listing.index.is_none())
            .scan_index_forward(!listing.newest_first)
            .key_condition_expression(format!("{partition} = :partition AND {sort} BETWEEN :from AND :to"))
            .expression_attribute_values(":partition", S(listing.partition))
            .expression_attribute_values(":from", S(listing.from))
            .expression_attribute_values(":to", S(listing.to));
        let (mut items, mut start) = (Vec::new(), None);
        loop {
            let left = (listing.limit - items.len() as i32).min(1000);
            let call = query.clone().limit(left).set_exclusive_start_key(start);
            let output = with_retries("Query", || async { Ok(call.clone().send().await?) }).await?;
            items.extend(output.items.unwrap_or_default());
            // A short page is not the end: only a missing `LastEvaluatedKey` is.
            start = output.last_evaluated_key;
            if start.is_none() || items.len() as i32 >= listing.limit {
                return Ok(Page(items));
            }
        }
    }
}
