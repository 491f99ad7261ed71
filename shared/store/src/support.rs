//! The reads behind the support console. None scans, and none gives an item that is past its retention.

use futures_util::future::try_join_all;
use futures_util::try_join;
use rules::challenge::Challenge;
use rules::history::{Audit, Dispatch, Event, Receipts};
use rules::pumping::period;
use rules::target::Target;
use rules::time::{DAY, Timestamp};
use serde::de::DeserializeOwned;
use uuid::Uuid;

use crate::keys::{BY_OWNER, BY_TIME, Index, SHARDS, sortable, target_partition, user_partition};
use crate::{Item, Key, Listing, Store, StoreError, Write, decode};

const PAGE: usize = 25;
const RECORDS_A_PAGE: usize = 100;

/// A page of a history, newest first.
pub struct Paged<T> {
    pub rows: Vec<T>,
    /// Present if there are older ones.
    pub cursor: Option<String>,
}

/// One page of a challenge's history. Each list is newest first.
pub struct Timeline {
    pub events: Vec<Event>,
    pub dispatches: Vec<(Dispatch, Receipts)>,
    pub cursor: Option<String>,
}

/// An item of a history, after the part of its sort key that starts with its time.
type Entry = (String, Item);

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

    /// The refusals that belong to no challenge.
    pub async fn refusals(
        &self,
        target: &Target,
        cursor: Option<&str>,
        now: Timestamp,
    ) -> Result<Paged<Event>, StoreError> {
        let prefix = format!("EVENT#{}#", Uuid::nil());
        Paged::of(self.older(&target_partition(target), None, &prefix, cursor).await?, now)
    }

    pub async fn timeline(
        &self,
        target: &Target,
        challenge: Uuid,
        cursor: Option<&str>,
        now: Timestamp,
    ) -> Result<Timeline, StoreError> {
        let partition = target_partition(target);
        let [of_events, of_dispatches] = ["EVENT", "DISPATCH"].map(|kind| format!("{kind}#{challenge}#"));
        let (events, dispatches) = try_join!(
            self.older(&partition, None, &of_events, cursor),
            self.older(&partition, Some(BY_OWNER), &of_dispatches, cursor),
        )?;
        let (page, cursor) = newest([events, dispatches].concat());
        let (events, listed): (Vec<_>, Vec<_>) =
            page.iter().partition(|item| Key::of(item).is_some_and(|key| key.partition == partition));
        // The index holds only their keys.
        let keys: Vec<Key> = listed.into_iter().filter_map(Key::of).collect();
        let items = self.read(keys.clone()).await?;
        let found = || keys.iter().filter_map(|key| items.raw(key));
        let dispatches = retained(found(), now)?.into_iter().zip(retained(found(), now)?).collect();
        Ok(Timeline { events: retained(events, now)?, dispatches, cursor })
    }

    /// One account's records or, with none, what admins did on the day of `day`.
    pub async fn audit(
        &self,
        user_id: Option<Uuid>,
        day: Timestamp,
        cursor: Option<&str>,
        now: Timestamp,
    ) -> Result<Paged<Audit>, StoreError> {
        let partition = user_id.map_or_else(|| Key::actors_partition(period(day, DAY)), user_partition);
        Paged::of(self.older(&partition, None, "AUDIT#", cursor).await?, now)
    }

    /// What comes before `cursor`: a page and one more, which shows that the page is not the last.
    async fn older(
        &self,
        partition: &str,
        index: Option<Index>,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<Vec<Entry>, StoreError> {
        // A cursor is a caller's text. It may narrow the range, and no more.
        let end = cursor.unwrap_or("~").clamp("!", "~");
        let listing = Listing::between(partition, format!("{prefix}!"), format!("{prefix}{end}"));
        let listing = index.into_iter().fold(listing, Listing::in_index).newest(RECORDS_A_PAGE as i32 + 2);
        let entry = |item: Item| {
            let sort = item.get(index.map_or("sk", |index| index.sort_attribute))?.as_s().ok()?;
            Some((sort.strip_prefix(prefix).filter(|place| *place != end)?.to_owned(), item))
        };
        Ok(self.list(listing).await?.0.into_iter().filter_map(entry).collect())
    }
}

impl<T: DeserializeOwned> Paged<T> {
    fn of(entries: Vec<Entry>, now: Timestamp) -> Result<Self, StoreError> {
        let (page, cursor) = newest(entries);
        let rows = retained(&page, now)?;
        // What is older than a record past its retention is past it too.
        Ok(Self { cursor: cursor.filter(|_| rows.len() == page.len()), rows })
    }
}

/// A page of `entries`, and the cursor for the rest.
fn newest(mut entries: Vec<Entry>) -> (Vec<Item>, Option<String>) {
    entries.sort_by(|a, b| b.0.cmp(&a.0));
    let cursor = entries.get(RECORDS_A_PAGE).map(|_| entries[RECORDS_A_PAGE - 1].0.clone());
    (entries.into_iter().take(RECORDS_A_PAGE).map(|entry| entry.1).collect(), cursor)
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
