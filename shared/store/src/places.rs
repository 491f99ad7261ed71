//! The adaptive guard's counts, one item for each place.

use rules::adaptive::{Counts, MEMORY, Place, SendPlaces, TRUSTED_UNTIL};
use rules::time::{HOUR, Timestamp};
use runtime::log;

use crate::stream::Additions;
use crate::{Items, Key, OnRepeat, Store, StoreError, Write};

const PREFIX: &str = "GUARD#";
/// Tidying costs the worker a write, so it waits until this many buckets have lapsed.
const PRUNED_FROM: usize = 12;
/// An expression holds 4 kB at most.
const PRUNED_AT_ONCE: usize = 100;
const ANNOUNCED_AT: &str = "announcedAt";

pub fn key(place: &Place) -> Key {
    let name = match place {
        Place::Network(network) => format!("{PREFIX}network#{network}"),
        Place::Country(country) => format!("{PREFIX}country#{country}"),
        Place::NewCountries => format!("{PREFIX}new"),
    };
    Key::new(name, "-")
}

pub fn counts(items: &Items, key: &Key) -> Result<Counts, StoreError> {
    Ok(Counts(items.numbers(key)?.into_iter().map(|(name, count)| (name.to_owned(), count)).collect()))
}

/// Counts a send in the request. Given `room`, it is refused once that many others have been counted since `read`.
pub fn one_more(place: &Place, send: &SendPlaces, read: &Counts, room: Option<i64>) -> Write {
    let write = without_lapsed(change(place, send, 1, OnRepeat::Recognised), read, send.at);
    let Some(room) = room else { return write };
    // Requests on the two sides of a bucket's end write different buckets, and must not both spend the room.
    let buckets = Place::buckets_of_allowance(send.at).into_iter().zip([0, room - 1, 0]);
    buckets.fold(write, |write, (name, more)| {
        write
            .when(format!("attribute_not_exists(#{name}) OR #{name} <= :{name}"))
            .value(&format!(":{name}"), read.0.get(&name).unwrap_or(&0) + more)
    })
}

pub fn refund(place: &Place, send: &SendPlaces) -> Write {
    change(place, send, -1, OnRepeat::NotRepeated)
}

pub fn count_sent(additions: &mut Additions, send: &SendPlaces) {
    for place in &send.places {
        add(additions, place, place.buckets_of_send(send.at, send.solved_puzzle), send.at);
    }
}

pub fn count_verified(additions: &mut Additions, send: &SendPlaces, now: Timestamp) {
    for place in &send.places {
        add(additions, place, place.buckets_of_verification(send.at), now);
    }
}

pub fn count_puzzle(additions: &mut Additions, country: &Place, at: Timestamp) {
    add(additions, country, vec![Place::bucket_of_puzzle(at)], at);
}

/// `until` must be within the counts' own memory, since they share the item.
pub fn trust(place: &Place, until: Timestamp, now: Timestamp) -> Write {
    Write::update(key(place)).with(TRUSTED_UNTIL, until).kept_until(now.plus(MEMORY))
}

/// The write that drops an item's lapsed buckets, if it is a place's and has enough of them.
pub(crate) fn tidy(stored: &Items, key: &Key, now: Timestamp) -> Option<Write> {
    let counts = key.partition.starts_with(PREFIX).then(|| counts(stored, key))?.ok()?;
    let write = Write::update(key.clone()).when_present();
    (counts.lapsed(now).count() >= PRUNED_FROM).then(|| without_lapsed(write, &counts, now))
}

fn add(additions: &mut Additions, place: &Place, buckets: Vec<String>, now: Timestamp) {
    buckets.into_iter().for_each(|bucket| additions.add(key(place), bucket, 1, now.plus(MEMORY)));
}

fn change(place: &Place, send: &SendPlaces, by: i64, on_repeat: OnRepeat) -> Write {
    let write = Write::update(key(place)).value(":by", by).kept_until(send.at.plus(MEMORY));
    let buckets = place.buckets_of_send(send.at, send.solved_puzzle);
    buckets.iter().fold(write, |write, bucket| write.add(format!("#{bucket} :by"), on_repeat))
}

fn without_lapsed(write: Write, read: &Counts, now: Timestamp) -> Write {
    read.lapsed(now).take(PRUNED_AT_ONCE).fold(write, |write, name| write.remove(format!("#{name}")))
}

impl Store {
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
            && self.write(write).await.map_err(log::note_fault).is_ok_and(|written| written.is_ok())
    }
}
