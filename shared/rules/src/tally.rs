//! Rolling windows.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::time::{MINUTE, Timestamp};

/// Keeps a tally within a few kilobytes, however large its limit.
const MAX_ENTRIES: u32 = 500;

/// At most `max` in any `seconds`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Window {
    pub max: u32,
    pub seconds: u32,
}

/// One count of `what` against a network's limit. Short names keep a challenge within one write unit.
#[derive(Clone, Serialize, Deserialize)]
pub struct NetworkCount {
    #[serde(rename = "w")]
    pub what: String,
    #[serde(rename = "n")]
    pub network: String,
    #[serde(rename = "t")]
    pub at: Timestamp,
}

/// How many times something happened at each recent moment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<(Timestamp, u32)>", into = "Vec<(Timestamp, u32)>")]
pub struct Tally(BTreeMap<Timestamp, u32>);

impl Tally {
    /// How many more may happen now or, if none, the seconds until one may.
    pub fn room(&self, windows: &[Window], now: Timestamp) -> Result<u32, u32> {
        let (mut room, mut wait) = (u32::MAX, 0);
        for window in windows {
            let mut seen = 0;
            for (at, count) in self.0.iter().rev().take_while(|(at, _)| at.plus(window.seconds) > now) {
                seen += count;
                if seen >= window.max {
                    wait = wait.max(now.seconds_until(at.plus(window.seconds)));
                    break;
                }
            }
            room = room.min(window.max.saturating_sub(seen));
        }
        if room > 0 { Ok(room) } else { Err(wait) }
    }

    /// Counts one more, and forgets what no window can see.
    pub fn add(&mut self, windows: &[Window], now: Timestamp) {
        *self.0.entry(moment(windows, now)).or_default() += 1;
        self.0.retain(|at, _| at.plus(longest(windows)) > now);
    }

    /// Takes back what `add` counted at `then`.
    pub fn refund(&mut self, windows: &[Window], then: Timestamp) {
        if let Some(count) = self.0.get_mut(&moment(windows, then)) {
            *count = count.saturating_sub(1);
        }
        self.0.retain(|_, count| *count > 0);
    }

    /// The moments that no window can see any more, and those refunded to nothing that no one can still add to.
    pub fn stale(&self, windows: &[Window], now: Timestamp) -> impl Iterator<Item = Timestamp> {
        let span = longest(windows);
        self.0
            .iter()
            .filter(move |(at, count)| at.plus(if **count == 0 { span.min(MINUTE) } else { span }) <= now)
            .map(|(at, _)| *at)
    }
}

/// The moment under which something at `now` is counted. It is exact for limits up to `MAX_ENTRIES`.
/// Above that it is rounded up to a 500th of the longest window, which errs on the strict side.
pub fn moment(windows: &[Window], now: Timestamp) -> Timestamp {
    if windows.iter().all(|window| window.max <= MAX_ENTRIES) {
        return now;
    }
    let grain = i64::from(longest(windows)) * 1000 / i64::from(MAX_ENTRIES);
    Timestamp((now.0 + grain - 1) / grain * grain)
}

pub fn longest(windows: &[Window]) -> u32 {
    windows.iter().map(|window| window.seconds).max().unwrap_or(0)
}

impl From<Vec<(Timestamp, u32)>> for Tally {
    fn from(entries: Vec<(Timestamp, u32)>) -> Self {
        let mut tally = Self::default();
        entries.into_iter().for_each(|(at, count)| *tally.0.entry(at).or_default() += count);
        tally
    }
}

impl From<Tally> for Vec<(Timestamp, u32)> {
    fn from(tally: Tally) -> Self {
        tally.0.into_iter().collect()
    }
}
