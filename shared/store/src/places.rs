//! The adaptive guard's counts, one item for each place. The fixed limits hold without them, so a fault here
//! is logged and holds nobody up.

use std::time::Duration;

use rules::adaptive::{Counts, MEMORY, Place, TRUSTED_UNTIL, Watched};
use rules::time::{HOUR, Timestamp};
use runtime::log;

use crate::stream::Additions;
use crate::{Items, Key, Store, StoreError, Write};

const TIME_LIMIT: Duration = Duration::from_secs(1);
/// An expression holds 4 kB at most.
const PRUNED_AT_ONCE: usize = 100;
const ANNOUNCED_AT: &str = "announcedAt";

fn key(place: &Place) -> Key {
    match place {
        Place::Network(network) => Key::new(format!("GUARD#network#{network}"), "-"),
        Place::Country(country) => Key::new(format!("GUARD#country#{country}"), "-"),
        Place::NewCountries => Key::new("GUARD#new", "-"),
    }
}

fn counts(items: &Items, place: &Place) -> Result<Counts, StoreError> {
    Ok(Counts(
        items.numbers(&key(place))?.into_iter().map(|(name, count)| (name.to_owned(), count)).collect(),
    ))
}

fn change(place: &Place, buckets: &[String], by: i64, now: Timestamp) -> Write {
    let write = Write::update(key(place)).value(":by", by).kept_until(now.plus(MEMORY)).at_most_once();
    buckets.iter().fold(write, |write, bucket| write.add(format!("#{bucket} :by")))
}

pub fn refunds(Watched { places, at, solved_puzzle }: &Watched) -> impl Iterator<Item = Write> {
    places.iter().map(|place| change(place, &place.buckets_of_send(*at, *solved_puzzle), -1, *at))
}

pub fn count_verified(additions: &mut Additions, watched: &Watched, now: Timestamp) {
    for place in &watched.places {
        for bucket in place.buckets_of_verification(watched.at) {
            additions.add(key(place), bucket, 1, now.plus(MEMORY));
        }
    }
}

/// `until` must be within the counts' own memory, since they share the item.
pub fn trust(place: &Place, until: Timestamp, now: Timestamp) -> Write {
    Write::update(key(place)).with(TRUSTED_UNTIL, until).kept_until(now.plus(MEMORY))
}

impl Store {
    /// In the order of `places`. `None` if they cannot be had in time.
    /// They may lag, since a send is judged again on what [`Self::count_in`] gives.
    pub async fn counts_of(&self, places: &[Place]) -> Option<Vec<Counts>> {
        self.briefly(async {
            let items = self.read_loosely(places.iter().map(key)).await?;
            places.iter().map(|place| counts(&items, place)).collect()
        })
        .await
    }

    /// Adds to `buckets`, drops those of `read` that have lapsed, and gives the counts as they were just before.
    pub async fn count_in(
        &self,
        place: &Place,
        read: &Counts,
        buckets: &[String],
        by: i64,
        now: Timestamp,
    ) -> Option<Counts> {
        let lapsed = read.lapsed(now).take(PRUNED_AT_ONCE);
        let write =
            lapsed.fold(change(place, buckets, by, now), |write, name| write.remove(format!("#{name}")));
        let mut before = self
            .briefly(async {
                let (Ok(stored) | Err(stored)) = self.update(write).await?;
                counts(&stored, place)
            })
            .await?;
        buckets.iter().for_each(|bucket| *before.0.entry(bucket.clone()).or_default() -= by);
        Some(before)
    }

    /// True for one caller in an hour.
    pub async fn may_announce(&self, place: &Place, read: &Counts, now: Timestamp) -> bool {
        let long_ago = now.minus(HOUR);
        let write = Write::update(key(place))
            .with(ANNOUNCED_AT, now)
            .kept_until(now.plus(MEMORY))
            .when("attribute_not_exists(#announcedAt) OR #announcedAt <= :longAgo")
            .value(":longAgo", long_ago)
            .once();
        read.0.get(ANNOUNCED_AT).is_none_or(|at| *at <= long_ago.0)
            && self.briefly(self.update(write)).await.is_some_and(|written| written.is_ok())
    }

    async fn briefly<T>(&self, call: impl Future<Output = Result<T, StoreError>>) -> Option<T> {
        let late = StoreError::Call { operation: "for the adaptive guard", cause: "timed out".to_owned() };
        self.within(TIME_LIMIT, call).await.unwrap_or(Err(late)).map_err(log::note_fault).ok()
    }
}
