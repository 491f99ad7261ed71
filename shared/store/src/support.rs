//! The reads behind the support console. None scans, and none gives an item that is past its retention.

use futures_util::future::try_join_all;
use rules::challenge::Challenge;
use rules::history::{Audit, Dispatch, Event, Receipts};
use rules::pumping::period;
use rules::target::Target;
use rules::time::{DAY, Timestamp};
use serde::de::DeserializeOwned;
use uuid::Uuid;

use crate::keys::{BY_OWNER, BY_TIME, SHARDS, sortable, target_partition, user_partition};
use crate::{Item, Key, Listing, Store, StoreError, Write, decode};

const PAGE: usize = 25;
/// Of one challenge's events, or one account's audit records, the newest are given.
const MOST_RECORDS: i32 = 100;

impl Store {
    /// A page of challenges, newest first, and the cursor for the next: one target's, or all that were sent `since`.
    pub async fn challenges(
        &self,
        target: Option<&Target>,
        since: Timestamp,
        cursor: Option<&str>,
        now: Timestamp,
    ) -> Result<(Vec<Challenge>, Option<String>), StoreError> {
        let (index, partitions, first, last) = match target {
            Some(target) => {
                (BY_OWNER, vec![target_partition(target)], "CHALLENGE#".to_owned(), "CHALLENGE#~")
            }
            None => (BY_TIME, (0..SHARDS).map(Key::recent_partition).collect(), sortable(since), "~"),
        };
        // A cursor is a caller's text. It may narrow the range, and no more.
        let end = cursor.unwrap_or(last).clamp(first.as_str(), last);
        let listings = partitions.iter().map(|partition| {
            Listing::between(partition, &first, end).in_index(index).newest(PAGE as i32 + 2)
        });
        let pages = try_join_all(listings.map(|listing| self.list(listing)).collect::<Vec<_>>()).await?;
        let mut entries: Vec<(&str, Key)> = pages
            .iter()
            .flat_map(|page| page.entries(index.sort_attribute))
            .filter(|entry| entry.0 != end)
            .collect();
        entries.sort_by(|a, b| b.0.cmp(a.0));
        let next = entries.get(PAGE).map(|_| entries[PAGE - 1].0.to_owned());
        let keys: Vec<Key> = entries.into_iter().take(PAGE).map(|entry| entry.1).collect();
        let items = self.read(keys.clone()).await?;
        Ok((retained(keys.iter().filter_map(|key| items.raw(key)), now)?, next))
    }

    pub async fn retained_challenge(
        &self,
        id: Uuid,
        now: Timestamp,
    ) -> Result<Option<Challenge>, StoreError> {
        Ok(retained(self.read([Key::challenge(id)]).await?.raw(&Key::challenge(id)), now)?.pop())
    }

    /// Newest first. With no `challenge`, the refusals that had none.
    pub async fn events(
        &self,
        target: &Target,
        challenge: Option<Uuid>,
        now: Timestamp,
    ) -> Result<Vec<Event>, StoreError> {
        let listing =
            Listing::starting(target_partition(target), &format!("EVENT#{}#", challenge.unwrap_or_default()));
        retained(&self.list(listing.newest(MOST_RECORDS)).await?.0, now)
    }

    /// Newest first.
    pub async fn dispatches(
        &self,
        target: &Target,
        challenge: Uuid,
        now: Timestamp,
    ) -> Result<Vec<(Dispatch, Receipts)>, StoreError> {
        let listing =
            Listing::starting(target_partition(target), &format!("DISPATCH#{challenge}#")).in_index(BY_OWNER);
        let keys: Vec<Key> = self.list(listing.newest(MOST_RECORDS)).await?.keys().collect();
        let items = self.read(keys.clone()).await?;
        let found = || keys.iter().filter_map(|key| items.raw(key));
        Ok(retained(found(), now)?.into_iter().zip(retained(found(), now)?).collect())
    }

    /// Newest first: one account's records or, with none, what admins did on the day of `day`.
    pub async fn audit(
        &self,
        user_id: Option<Uuid>,
        day: Timestamp,
        now: Timestamp,
    ) -> Result<Vec<Audit>, StoreError> {
        let partition = user_id.map_or_else(|| Key::actors_partition(period(day, DAY)), user_partition);
        retained(&self.list(Listing::starting(partition, "AUDIT#").newest(MOST_RECORDS)).await?.0, now)
    }
}

/// All that is kept of a target beside its history. `live` are its latest challenges, which the index may not list yet.
pub fn forget_target(target: &Target, live: impl Iterator<Item = Uuid>) -> Vec<Write> {
    let own = [Key::target_state(target), Key::suppression(target)];
    own.into_iter().chain(live.take(50).map(Key::challenge)).map(Write::delete).collect()
}

pub fn lift_suppression(target: &Target) -> Write {
    Write::delete(Key::suppression(target))
}

/// DynamoDB can take days to delete what has expired.
fn retained<'a, T: DeserializeOwned>(
    items: impl IntoIterator<Item = &'a Item>,
    now: Timestamp,
) -> Result<Vec<T>, StoreError> {
    let expiry = |item: &Item| item.get("ttl")?.as_n().ok()?.parse::<i64>().ok();
    items
        .into_iter()
        .filter(|item| expiry(item).is_none_or(|at| at > now.epoch_seconds()))
        .cloned()
        .map(decode)
        .collect()
}
