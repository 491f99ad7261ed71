//! Rolling limits that many callers share, such as a network's.
//!
//! The item has one attribute for each recent moment (`t<milliseconds>`), and a `total` that only grows.
//! A write says "no more than my room has been taken since I read", so parallel writers need not take turns.

use rules::Error;
use rules::error::Limit;
use rules::tally::{self, Tally, Window};
use rules::time::{HOUR, Timestamp};

use crate::{Decision, Items, Key, Store, StoreError, Take, Write};

/// An expression holds 4 kB at most.
const PRUNED_AT_ONCE: usize = 50;

pub struct Counter<'a> {
    key: Key,
    windows: &'a [Window],
    limit: Limit,
}

impl<'a> Counter<'a> {
    /// `None` if there is no one to count for, or the limit is off.
    pub fn new(what: &str, who: Option<&str>, windows: &'a [Window], limit: Limit) -> Option<Self> {
        let who = who.filter(|_| !windows.is_empty())?;
        Some(Self { key: Key::counter(what, who), windows, limit })
    }

    pub fn key(&self) -> Key {
        self.key.clone()
    }

    /// The seconds until there is room, if `read` shows none.
    pub fn wait(&self, read: &Items, now: Timestamp) -> Result<Option<(Limit, u32)>, StoreError> {
        Ok(self.tally(read)?.room(self.windows, now).err().map(|wait| (self.limit, wait)))
    }

    pub fn take(&'a self, store: &'a Store, read: &'a Items, now: Timestamp) -> Take<'a> {
        Box::pin(store.change(move |refused| async move {
            let latest = if refused.is_empty() { read } else { &refused };
            Ok(Decision::single(self.one_more(latest, now)?, self.refund(now)))
        }))
    }

    /// Takes back what `take` counted at `then`.
    pub fn refund(&self, then: Timestamp) -> Write {
        self.change(then, -1)
    }

    fn one_more(&self, read: &Items, now: Timestamp) -> Result<Write, Error> {
        let (tally, total) = (self.tally(read)?, read.numbers(&self.key)?.get("total").copied().unwrap_or(0));
        let room = tally.room(self.windows, now);
        let room = room.map_err(|retry_after| Error::RateLimit { limit: self.limit, retry_after })?;
        let unchanged_enough = "#total BETWEEN :read AND :last";
        let write = self
            .change(now, 1)
            .add("#total :by")
            .when(match total {
                0 => format!("attribute_not_exists(#total) OR {unchanged_enough}"),
                _ => unchanged_enough.to_owned(),
            })
            .value(":read", total)
            .value(":last", total + i64::from(room) - 1)
            .once();
        let stale = tally.stale(self.windows, now).take(PRUNED_AT_ONCE);
        Ok(stale.fold(write, |write, at| write.remove(format!("#t{}", at.0))))
    }

    fn tally(&self, read: &Items) -> Result<Tally, StoreError> {
        let numbers = read.numbers(&self.key)?;
        let moments = numbers.iter().filter_map(|(name, count)| {
            Some((Timestamp(name.strip_prefix('t')?.parse().ok()?), u32::try_from(*count).unwrap_or(0)))
        });
        Ok(moments.collect::<Vec<_>>().into())
    }

    fn change(&self, at: Timestamp, by: i32) -> Write {
        let moment = tally::moment(self.windows, at);
        Write::update(self.key())
            .add(format!("#t{} :by", moment.0))
            .value(":by", by)
            // The margin covers a refund that sets this after a later `take` did.
            .kept_until(moment.plus(tally::longest(self.windows) + HOUR))
    }
}
