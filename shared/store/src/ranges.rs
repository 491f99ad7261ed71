//! The sends and the verified codes of each range of phone numbers.

use std::collections::BTreeMap;

use rules::pumping::{PERIOD, Prefix, Traffic, period};
use rules::time::Timestamp;

use crate::stream::Additions;
use crate::{Items, Key, Store, StoreError, Take, Write};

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

pub fn take<'a>(store: &'a Store, prefix: &'a Prefix, at: Timestamp) -> Take<'a> {
    Box::pin(
        async move { Ok(store.update(count_sends(prefix, 1, at).once()).await.map(|_| refund(prefix, at))?) },
    )
}

pub fn refund(prefix: &Prefix, then: Timestamp) -> Write {
    count_sends(prefix, -1, then)
}

pub fn count_verified(additions: &mut Additions, prefix: &Prefix, at: Timestamp) {
    let [key, _] = keys(prefix, at);
    additions.add(key, format!("c{}", prefix.narrow), 1, at.plus(2 * PERIOD));
}

fn count_sends(prefix: &Prefix, by: i32, at: Timestamp) -> Write {
    let [key, _] = keys(prefix, at);
    Write::update(key)
        .add(format!("#s{} :by", prefix.narrow))
        .value(":by", by)
        .kept_until(at.plus(2 * PERIOD))
}
