//! Lambda can bring a stream record again. This remembers which facts have been counted.
//!
//! A batch signs for its facts before it counts them, so one that dies in between counts too little, never twice.

use std::collections::{BTreeMap, HashSet};

use futures_util::future::try_join_all;
use rules::time::{DAY, HOUR, Timestamp};
use runtime::random;
use serde_json::Value;

use crate::stream::{Fact, facts};
use crate::{Key, Store, StoreError, Write, statistics};

/// The stream keeps a record for a day.
const KEPT_FOR: u32 = DAY + HOUR;

impl Store {
    /// The facts in `records` that count for something, and that no other batch has been given.
    pub async fn new_facts(&self, records: &[Value]) -> Result<Vec<Fact>, StoreError> {
        let mut by_second = BTreeMap::<i64, BTreeMap<String, Fact>>::new();
        for (id, fact) in records.iter().flat_map(|record| facts(&record["dynamodb"])) {
            if fact.to_count().is_some() || !statistics::names(&fact).is_empty() {
                by_second.entry(fact.at().epoch_seconds()).or_default().insert(id, fact);
            }
        }
        let signed: Vec<_> =
            by_second.into_iter().map(|(second, facts)| self.sign_for(second, facts)).collect();
        Ok(try_join_all(signed).await?.into_iter().flatten().collect())
    }

    /// Each batch has an attribute of its own, so a repeat of this write changes nothing.
    async fn sign_for(&self, second: i64, facts: BTreeMap<String, Fact>) -> Result<Vec<Fact>, StoreError> {
        let (key, batch) =
            (Key::new(format!("STATISTICS#seen#{second}"), "-"), format!("by{}", random::id()));
        let write = Write::update(key.clone())
            .set("#batch = :ids")
            .name("#batch", &batch)
            .value(":ids", facts.keys().map(String::as_str).collect::<Vec<_>>().join(" "))
            .kept_until(Timestamp(second * 1000).plus(KEPT_FOR));
        let (Ok(stored) | Err(stored)) = self.update(write).await?;
        let others = stored
            .raw(&key)
            .into_iter()
            .flatten()
            .filter(|(name, _)| name.starts_with("by") && **name != batch);
        let seen: HashSet<&str> =
            others.filter_map(|(_, ids)| ids.as_s().ok()).flat_map(|ids| ids.split(' ')).collect();
        Ok(facts.into_iter().filter(|(id, _)| !seen.contains(id.as_str())).map(|(_, fact)| fact).collect())
    }
}
