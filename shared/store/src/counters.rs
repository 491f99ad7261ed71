//! Rolling limits that many callers share, such as a network's.
//!
//! The item has one attribute for each recent moment (`t<milliseconds>`), and a `total` that only grows.
//! A write says "no more than my room has been taken since I read", so parallel writers need not take turns.

use crate::{Items, Key, StoreError, Write};
use rules::tally::{self, Tally, Window};
use rules::time::Timestamp;

/// An expression holds 4 kB at most.
const PRUNED_AT_ONCE: usize = 50;

pub struct Counter<'a> {
    key: Key,
    windows: &'a [Window],
    total: i64,
    tally: Tally,
}

impl<'a> Counter<'a> {
    /// `None` if there is no one to count for, or the limit is off.
    pub fn new(what: &str, who: Option<&str>, windows: &'a [Window]) -> Option<Self> {
        let who = who.filter(|_| !windows.is_empty())?;
        Some(Self { key: Key::counter(what, who), windows, total: 0, tally: Tally::default() })
    }

    pub fn key(&self) -> Key {
        self.key.clone()
    }

    /// Takes the count from `items`, where a read or a refused write has put it.
    pub fn load(&mut self, items: &Items) -> Result<(), StoreError> {
        let numbers = items.numbers(&self.key)?;
        let moments = numbers.iter().filter_map(|(name, count)| {
            Some((Timestamp(name.strip_prefix('t')?.parse().ok()?), u32::try_from(*count).unwrap_or(0)))
        });
        self.tally = moments.collect::<Vec<_>>().into();
        self.total = numbers.get("total").copied().unwrap_or(0);
        Ok(())
    }

    /// A write that counts one more, or the seconds until there is room.
    pub fn spend(&self, now: Timestamp) -> Result<Write, u32> {
        let room = self.tally.room(self.windows, now)?;
        let unchanged_enough = "#total BETWEEN :read AND :last";
        let write = self
            .change(now, 1)
            .add("#total :by")
            .when(match self.total {
                0 => format!("attribute_not_exists(#total) OR {unchanged_enough}"),
                _ => unchanged_enough.to_owned(),
            })
            .value(":read", self.total)
            .value(":last", self.total + i64::from(room) - 1);
        let stale = self.tally.stale(self.windows, now).take(PRUNED_AT_ONCE);
        Ok(stale.fold(write, |write, at| write.remove(format!("#t{}", at.0))))
    }

    /// Takes back what `spend` counted at `then`.
    pub fn refund(&self, then: Timestamp) -> Write {
        self.change(then, -1)
    }

    fn change(&self, at: Timestamp, by: i32) -> Write {
        let moment = tally::moment(self.windows, at);
        Write::update(self.key())
            .add(format!("#t{} :by", moment.0))
            .value(":by", by)
            // The margin covers a refund that sets this after a later `spend` did.
            .kept_until(moment.plus(tally::longest(self.windows) + rules::time::HOUR))
    }
}
