//! What routing has learnt, one item for each country. Only the worker writes it.

use rules::history::Route;
use rules::route_counts::{MEMORY, RouteCounts};
use rules::time::{HOUR, Timestamp};
use runtime::log;

use crate::stream::Additions;
use crate::{Items, Key, Store, StoreError, Write};

/// An expression holds 4 kB at most.
const PRUNED_AT_ONCE: usize = 200;

pub fn key(country: &str) -> Key {
    Key::new(format!("ROUTES#{country}"), "-")
}

pub fn counts(read: &Items, country: &str, now: Timestamp) -> Result<RouteCounts, StoreError> {
    Ok(RouteCounts::of(read.numbers(&key(country))?, now))
}

pub fn count(additions: &mut Additions, country: &str, names: [String; 2], now: Timestamp) {
    names.into_iter().for_each(|name| additions.add(key(country), name, 1, now.plus(MEMORY)));
}

/// The write that drops what `kept` has left out, if it has left any out.
pub fn tidy(read: &Items, country: &str, kept: &RouteCounts) -> Option<Write> {
    let stored = read.numbers(&key(country)).ok()?;
    let dropped =
        Vec::from_iter(stored.into_keys().filter(|name| kept.has_dropped(name)).take(PRUNED_AT_ONCE));
    let write = (!dropped.is_empty()).then(|| Write::update(key(country)).when_present())?;
    let remove = |write: Write, (n, name)| write.remove(format!("#n{n}")).name(&format!("#n{n}"), name);
    Some(dropped.into_iter().enumerate().fold(write, remove))
}

impl Store {
    /// True for one caller in an hour.
    pub async fn may_announce_collapse(
        &self,
        read: &Items,
        country: &str,
        route: &Route,
        now: Timestamp,
    ) -> bool {
        let (name, long_ago) = (format!("announced {}", route.key()), now.minus(HOUR));
        let last = read.numbers(&key(country)).ok().and_then(|stored| stored.get(name.as_str()).copied());
        let write = Write::update(key(country))
            .name("#announced", &name)
            .set("#announced = :now")
            .value(":now", now)
            .when("attribute_not_exists(#announced) OR #announced <= :longAgo")
            .value(":longAgo", long_ago)
            .once();
        last.is_none_or(|at| at <= long_ago.0)
            && self.write(write).await.map_err(log::note_fault).is_ok_and(|written| written.is_ok())
    }
}
