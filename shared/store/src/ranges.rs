//! The sends and the verified codes of each range of phone numbers. The worker counts both.

use std::collections::BTreeMap;

use rules::pumping::{PERIOD, Prefix, Traffic, period};
use rules::time::Timestamp;

use crate::stream::Additions;
use crate::{Items, Key, StoreError};

/// This period's item and the one before. Each has `s<narrow>` for sends and `c<narrow>` for verified codes.
pub fn keys(prefix: &Prefix, now: Timestamp) -> [Key; 2] {
    [0, 1].map(|back| Key::prefix(prefix.wide, period(now, PERIOD) - back))
}

pub fn traffic(
    read: &Items,
    prefix: &Prefix,
    now: Timestamp,
) -> Result<BTreeMap<String, Traffic>, StoreError> {
    let mut traffic = BTreeMap::<String, Traffic>::new();
    for key in keys(prefix, now) {
        for (name, count) in read.numbers(&key)? {
            match name.split_at_checked(1) {
                Some(("s", narrow)) => traffic.entry(narrow.to_owned()).or_default().sent += count,
                Some(("c", narrow)) => traffic.entry(narrow.to_owned()).or_default().verified += count,
                _ => {}
            }
        }
    }
    Ok(traffic)
}

pub fn count_sent(additions: &mut Additions, prefix: &Prefix, at: Timestamp) {
    count(additions, 's', prefix, at);
}

pub fn count_verified(additions: &mut Additions, prefix: &Prefix, at: Timestamp) {
    count(additions, 'c', prefix, at);
}

fn count(additions: &mut Additions, letter: char, prefix: &Prefix, at: Timestamp) {
    let [key, _] = keys(prefix, at);
    additions.add(key, format!("{letter}{}", prefix.narrow), 1, at.plus(2 * PERIOD));
}
