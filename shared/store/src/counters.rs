//! Rolling limits that many callers share, such as a network's.
//!
//! The item has one attribute for each recent moment (`t<milliseconds>`), and a `total` that only grows.
//! What was verified moves to `v<milliseconds>`, where it counts only against a limit ten times as high.
//! A write says "no more than my room has been taken since I read", so parallel writers need not take turns.

use std::borrow::Cow;

use rules::Error;
use rules::challenge::Lane;
use rules::digest::fingerprint;
use rules::error::Limit;
use rules::tally::{self, NetworkCount, Tally, Window};
use rules::target::Target;
use rules::time::{HOUR, Timestamp};

use crate::stream::Additions;
use crate::{Decision, Items, Key, OnRepeat, Store, StoreError, Take, Write};

/// An expression holds 4 kB at most.
const PRUNED_AT_ONCE: usize = 50;
const VERIFIED_FACTOR: u32 = 10;
/// Verified counts are kept by this share of the longest window, so that they take little room.
const VERIFIED_GRAINS: i64 = 30;

/// Mail to all spellings of `target`'s inbox, if it is at a well-known provider.
pub fn of_inbox<'a>(target: &Target, lane: Lane, windows: &'a [Window]) -> Option<Counter<'a>> {
    let inbox = fingerprint(&[&target.inbox()?]);
    Counter::new(&format!("inbox#{}", <&str>::from(lane)), Some(&inbox), windows, Limit::PerInbox)
}

/// Takes a count that led to a right code off its network's limit.
pub fn credit(additions: &mut Additions, count: &NetworkCount, windows: &[Window], now: Timestamp) {
    let span = tally::longest(windows);
    if count.at.plus(span) <= now {
        return;
    }
    let (moment, grain) =
        (tally::moment(windows, count.at).0, (i64::from(span) * 1000 / VERIFIED_GRAINS).max(1));
    let (key, kept_until) = (Key::counter(&count.what, &count.network), now.plus(span + HOUR));
    additions.add(key.clone(), format!("t{moment}"), -1, kept_until);
    additions.add(key, format!("v{}", (moment + grain - 1) / grain * grain), 1, kept_until);
}

pub struct Counter<'a> {
    key: Key,
    windows: Cow<'a, [Window]>,
    limit: Limit,
}

impl<'a> Counter<'a> {
    /// `None` if there is no one to count for, or the limit is off.
    pub fn new(
        what: &str,
        who: Option<&str>,
        windows: impl Into<Cow<'a, [Window]>>,
        limit: Limit,
    ) -> Option<Self> {
        let windows = windows.into();
        let who = who.filter(|_| !windows.is_empty())?;
        Some(Self { key: Key::counter(what, who), windows, limit })
    }

    pub fn key(&self) -> Key {
        self.key.clone()
    }

    /// The seconds until there is room, if `read` shows none.
    pub fn wait(&self, read: &Items, now: Timestamp) -> Result<Option<(Limit, u32)>, StoreError> {
        Ok(self.room(read, now)?.err().map(|wait| (self.limit, wait)))
    }

    /// Whether `read` shows nothing in any window.
    pub fn is_unused(&self, read: &Items, now: Timestamp) -> Result<bool, StoreError> {
        Ok(self.room(read, now)? == Tally::default().room(&self.windows, now))
    }

    pub fn take(&'a self, store: &'a Store, read: &'a Items, now: Timestamp) -> Take<'a> {
        Box::pin(store.change(move |refused| async move {
            let latest = if refused.is_empty() { read } else { &refused };
            Ok(Decision::single(self.one_more(latest, now)?, self.refund(now)))
        }))
    }

    /// Takes back what `take` counted at `then`.
    pub fn refund(&self, then: Timestamp) -> Write {
        self.change(then, -1, OnRepeat::NotRepeated)
    }

    pub fn clear(&self) -> Write {
        Write::delete(self.key())
    }

    /// How many more may be taken or, if none, the seconds until one may.
    fn room(&self, read: &Items, now: Timestamp) -> Result<Result<u32, u32>, StoreError> {
        let higher = |window: &Window| Window { max: window.max.saturating_mul(VERIFIED_FACTOR), ..*window };
        let of_all =
            self.tally(read, &['t', 'v'])?.room(&self.windows.iter().map(higher).collect::<Vec<_>>(), now);
        Ok(match (self.tally(read, &['t'])?.room(&self.windows, now), of_all) {
            (Ok(one), Ok(other)) => Ok(one.min(other)),
            (one, other) => Err(one.err().max(other.err()).unwrap_or_default()),
        })
    }

    fn one_more(&self, read: &Items, now: Timestamp) -> Result<Write, Error> {
        let total = read.numbers(&self.key)?.get("total").copied().unwrap_or(0);
        let room = self.room(read, now)?;
        let room = room.map_err(|retry_after| Error::RateLimit { limit: self.limit, retry_after })?;
        let unchanged_enough = "#total BETWEEN :read AND :last";
        let write = self
            .change(now, 1, OnRepeat::Recognised)
            .add("#total :by", OnRepeat::Recognised)
            .when(match total {
                0 => format!("attribute_not_exists(#total) OR {unchanged_enough}"),
                _ => unchanged_enough.to_owned(),
            })
            .value(":read", total)
            .value(":last", total + i64::from(room) - 1);
        let mut stale = Vec::new();
        for kind in ['t', 'v'] {
            stale.extend(
                self.tally(read, &[kind])?.stale(&self.windows, now).map(|at| format!("#{kind}{}", at.0)),
            );
        }
        Ok(stale.into_iter().take(PRUNED_AT_ONCE).fold(write, Write::remove))
    }

    /// The counts whose names start with one of `kinds`.
    fn tally(&self, read: &Items, kinds: &[char]) -> Result<Tally, StoreError> {
        let numbers = read.numbers(&self.key)?;
        let moments = numbers.iter().filter_map(|(name, count)| {
            Some((Timestamp(name.strip_prefix(kinds)?.parse().ok()?), u32::try_from(*count).unwrap_or(0)))
        });
        Ok(moments.collect::<Vec<_>>().into())
    }

    fn change(&self, at: Timestamp, by: i32, on_repeat: OnRepeat) -> Write {
        let moment = tally::moment(&self.windows, at);
        Write::update(self.key())
            .add(format!("#t{} :by", moment.0), on_repeat)
            .value(":by", by)
            // The margin covers a refund that sets this after a later `take` did.
            .kept_until(moment.plus(tally::longest(&self.windows) + HOUR))
    }
}
