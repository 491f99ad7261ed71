//! The version of each kind of item, which is stored in its `v`.
//!
//! Adding a field needs no new version, since an earlier release keeps it. Raise a kind's version only when an earlier
//! release would be wrong to act on the item. That release then refuses the items of this kind that we have written.

use crate::{Item, Key};

/// The items whose partition and sort keys start so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    pub partition: &'static str,
    pub sort: &'static str,
    pub version: u32,
}

#[derive(Clone, Copy)]
pub struct Formats<'a>(pub &'a [Kind]);

const FIRST: u32 = 1;

const fn kind(partition: &'static str, sort: &'static str, version: u32) -> Kind {
    Kind { partition, sort, version }
}

/// The first that fits an item applies. A kind that is not here is in its first format.
pub const FORMATS: Formats = Formats(&[
    kind("CHALLENGE#", "-", 1),
    kind("TARGET#", "STATE", 1),
    kind("TARGET#", "EVENT#", 1),
    kind("TARGET#", "SUPPRESSED", 1),
    kind("DISPATCH#", "-", 1),
    kind("PERSON#", "ASKED#", 1),
    kind("COUNT#", "-", 1),
    kind("BUDGET#", "-", 1),
    kind("PREFIX#", "-", 1),
    kind("GUARD#", "-", 1),
    kind("RULINGS", "-", 1),
    kind("ROUTES#", "-", 1),
    kind("REPORTS#", "-", 1),
    kind("JOB#", "-", 1),
    kind("STATISTICS#seen#", "-", 1),
    kind("STATISTICS#", "", 1),
    kind("", "REFUSED#", 1),
    kind("", "AUDIT#", 1),
    kind("", "HOLDER", 1),
    kind("USER#", "-", 1),
    kind("USER#", "FACTORS", 1),
    kind("USER#", "LINEAGE", 1),
    kind("USER#", "PROFILE", 1),
    kind("USER#", "GUESSES", 1),
    kind("CENSUS#", "-", 1),
    kind("RELEASED#", "-", 1),
    kind("IMPORTED#", "-", 1),
    kind("USED#", "-", 1),
    kind("TARGET#", "REGISTRATIONS", 1),
    kind("TARGET#", "REGISTERED", 1),
    kind("SESSION#", "-", 1),
    kind("SESSION#", "TOKEN#", 1),
    kind("SESSION#", "CLIENT", 1),
    kind("SESSION#", "CODE", 1),
    kind("SESSION#", "BROWSER", 1),
    kind("TELEGRAM#", "CHAT", 1),
    kind("TELEGRAM#", "PACE", 1),
    kind("TELEGRAM#", "UPDATE#", 1),
]);

impl Formats<'_> {
    pub fn kind_of(self, key: &Key) -> Option<Kind> {
        let fits = |kind: &Kind| key.partition.starts_with(kind.partition) && key.sort.starts_with(kind.sort);
        self.0.iter().copied().find(fits)
    }

    /// The version in which an item with this key is written.
    pub fn version_of(self, key: &Key) -> u32 {
        self.kind_of(key).map_or(FIRST, |kind| kind.version)
    }

    /// Every version up to ours. We cannot know the rules of a later one.
    pub fn can_read(self, item: &Item) -> bool {
        let version = item.get("v").and_then(|v| v.as_n().ok()?.parse().ok());
        Key::of(item).zip(version).is_some_and(|(key, it)| (FIRST..=self.version_of(&key)).contains(&it))
    }
}
