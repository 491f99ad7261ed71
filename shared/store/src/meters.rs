//! The pumping guard's counts: the budget's shards, and each range of numbers.

use std::collections::BTreeMap;

use crate::{Items, Key, StoreError, Write};
use rules::challenge::Lane;
use rules::pumping::{PERIOD, Prefix, Traffic, period};
use rules::time::{DAY, HOUR, Timestamp};

/// One lane's budget for one UTC day, spread over shards so that no item is written by every request.
pub struct Ledger {
    keys: Vec<Key>,
    at: Timestamp,
}

/// What a shard counts: the sends of this day or this hour, to every country or to one.
pub struct Column<'a> {
    pub country: Option<&'a str>,
    pub seconds: u32,
}

impl Ledger {
    pub fn new(lane: Lane, shards: usize, at: Timestamp) -> Self {
        Self { keys: (0..shards).map(|shard| Key::budget(lane.into(), period(at, DAY), shard)).collect(), at }
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.keys.iter().cloned()
    }

    pub fn spent(&self, items: &Items, column: &Column) -> Result<i64, StoreError> {
        Ok(self.each_shard(items, &self.attribute(column))?.iter().sum())
    }

    /// Each shard's writes so far. Refunds don't lower it.
    pub fn totals(&self, items: &Items) -> Result<Vec<i64>, StoreError> {
        self.each_shard(items, "total")
    }

    /// With a `ceiling`, refused once the shard's total has reached it.
    pub fn charge(&self, shard: usize, columns: &[Column], ceiling: Option<i64>) -> Write {
        let write = self.change(shard, columns, 1).add("#total :by");
        match ceiling {
            Some(ceiling) => {
                write.when("attribute_not_exists(#total) OR #total < :ceiling").value(":ceiling", ceiling)
            }
            None => write,
        }
    }

    pub fn refund(&self, shard: usize, columns: &[Column]) -> Write {
        self.change(shard, columns, -1)
    }

    fn change(&self, shard: usize, columns: &[Column], by: i32) -> Write {
        let write = Write::update(self.keys[shard % self.keys.len()].clone())
            .value(":by", by)
            .kept_until(self.at.plus(2 * DAY));
        columns.iter().fold(write, |write, column| write.add(format!("#{} :by", self.attribute(column))))
    }

    fn attribute(&self, column: &Column) -> String {
        let scope = column.country.unwrap_or("all");
        if column.seconds == HOUR {
            format!("{scope}_{}", period(self.at, HOUR) % 24)
        } else {
            scope.to_owned()
        }
    }

    fn each_shard(&self, items: &Items, attribute: &str) -> Result<Vec<i64>, StoreError> {
        self.keys.iter().map(|key| Ok(items.numbers(key)?.get(attribute).copied().unwrap_or(0))).collect()
    }
}

/// This period's item and the one before. Each has `s<narrow>` for sends and `c<narrow>` for verified codes.
pub fn prefix_keys(prefix: &Prefix, now: Timestamp) -> [Key; 2] {
    [0, 1].map(|back| Key::prefix(prefix.wide, period(now, PERIOD) - back))
}

pub fn traffic(
    items: &Items,
    prefix: &Prefix,
    now: Timestamp,
) -> Result<BTreeMap<String, Traffic>, StoreError> {
    let mut traffic = BTreeMap::<String, Traffic>::new();
    for key in prefix_keys(prefix, now) {
        for (name, count) in items.numbers(&key)? {
            match name.split_at_checked(1) {
                Some(("s", narrow)) => traffic.entry(narrow.to_owned()).or_default().sent += count,
                Some(("c", narrow)) => traffic.entry(narrow.to_owned()).or_default().verified += count,
                _ => {}
            }
        }
    }
    Ok(traffic)
}

pub fn count_sends(prefix: &Prefix, by: i32, at: Timestamp) -> Write {
    count(prefix, 's', by, at)
}

pub fn count_verified(prefix: &Prefix, at: Timestamp) -> Write {
    count(prefix, 'c', 1, at)
}

fn count(prefix: &Prefix, kind: char, by: i32, at: Timestamp) -> Write {
    Write::update(Key::prefix(prefix.wide, period(at, PERIOD)))
        .add(format!("#{kind}{} :by", prefix.narrow))
        .value(":by", by)
        .kept_until(at.plus(2 * PERIOD))
}
