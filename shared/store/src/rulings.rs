//! Support's rulings. They are one item, with an attribute such as `block FR` for each, which holds when it ends.

use rules::rulings::{Area, Ruling, Rulings};
use rules::time::Timestamp;
use runtime::random;
use serde::Deserialize;

use crate::{Items, Key, StoreError, Write};

/// An expression holds 4 kB at most.
const PRUNED_AT_ONCE: usize = 50;

#[derive(Default, Deserialize)]
struct Revised {
    revision: String,
}

pub fn key() -> Key {
    Key::new("RULINGS", "-")
}

pub fn of(read: &Items) -> Result<Rulings, StoreError> {
    let parse = |(name, until): (&str, i64)| {
        let (ruling, area) = name.split_once(' ')?;
        let area = Area::country(area).or_else(|_| Area::network(area)).ok()?;
        Some(((ruling.parse().ok()?, area), Timestamp(until)))
    };
    Ok(Rulings(read.numbers(&key())?.into_iter().filter_map(parse).collect()))
}

/// Sets one ruling and drops those that have ended, unless someone has written since `read`.
pub fn set(
    read: &Items,
    new: &(Ruling, Area),
    until: Timestamp,
    now: Timestamp,
) -> Result<Write, StoreError> {
    let name = |(ruling, area): &(Ruling, Area)| format!("{} {area}", <&str>::from(ruling));
    let write = Write::update(key())
        .when_at_revision(&read.get::<Revised>(&key())?.unwrap_or_default().revision)
        .with("revision", random::id())
        .set("#ruling = :until")
        .name("#ruling", &name(new))
        .value(":until", until);
    let ended = of(read)?.0.into_iter().filter(|(it, until)| it != new && *until <= now);
    Ok(ended.take(PRUNED_AT_ONCE).enumerate().fold(write, |write, (n, (it, _))| {
        write.remove(format!("#ended{n}")).name(&format!("#ended{n}"), &name(&it))
    }))
}
