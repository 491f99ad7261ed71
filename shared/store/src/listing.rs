//! Queries: a range of one partition, in the table or an index.

use std::collections::BTreeMap;

use aws_sdk_dynamodb::types::AttributeValue::S;

use crate::keys::Index;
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

/// The keys of the last item of a page, which the next page starts after.
pub(crate) type Cursor = BTreeMap<String, String>;

const LONGEST_PAGE: i32 = 1000;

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

    /// Every page, up to the listing's limit.
    pub(crate) async fn list(&self, listing: Listing) -> Result<Page, StoreError> {
        let (mut items, mut after) = (Vec::new(), None);
        loop {
            let left = (listing.limit - items.len() as i32).min(LONGEST_PAGE);
            let (page, next) = self.page(&listing, after.as_ref(), left).await?;
            items.extend(page.0);
            after = next;
            if after.is_none() || items.len() as i32 >= listing.limit {
                return Ok(Page(items));
            }
        }
    }

    /// One page, and where the next starts. A short page is not the end: only a missing cursor is.
    /// The table is read consistently. An index always lags.
    pub(crate) async fn page(
        &self,
        listing: &Listing,
        after: Option<&Cursor>,
        size: i32,
    ) -> Result<(Page, Option<Cursor>), StoreError> {
        let (partition, sort) =
            listing.index.map_or(("pk", "sk"), |index| (index.partition_attribute, index.sort_attribute));
        let start = after.map(|keys| keys.iter().map(|(name, key)| (name.clone(), S(key.clone()))).collect());
        let query = self
            .client
            .query()
            .table_name(&self.table)
            .set_index_name(listing.index.map(|index| index.name.to_owned()))
            .consistent_read(listing.index.is_none())
            .scan_index_forward(!listing.newest_first)
            .key_condition_expression(format!("{partition} = :partition AND {sort} BETWEEN :from AND :to"))
            .expression_attribute_values(":partition", S(listing.partition.clone()))
            .expression_attribute_values(":from", S(listing.from.clone()))
            .expression_attribute_values(":to", S(listing.to.clone()))
            .limit(size)
            .set_exclusive_start_key(start);
        let output = self.with_retries("Query", || async { Ok(query.clone().send().await?) }).await?;
        let as_text = |keys: Item| {
            keys.into_iter().filter_map(|(name, key)| Some((name, key.as_s().ok()?.clone()))).collect()
        };
        Ok((Page(output.items.unwrap_or_default()), output.last_evaluated_key.map(as_text)))
    }
}
