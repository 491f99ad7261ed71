//! The rules against SMS pumping: someone asking for codes in order to earn a share of the carrier's fee.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::owner::Lane;
use crate::target::Target;
use crate::time::{HOUR, Timestamp};

/// A prefix is judged by this period and the one before, so a block ends 12 to 24 hours after its last send.
pub const PERIOD: u32 = 12 * HOUR;

/// Paid messages in one UTC hour and one UTC day. `None` is no limit.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Budget {
    pub per_hour: Option<u32>,
    pub per_day: Option<u32>,
}

/// Messages that share one set of budgets. No pool can spend another's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pool {
    Codes(Lane),
    /// A target's first notice of each kind in a day.
    FirstNotices,
    LaterNotices,
}

impl Pool {
    pub fn name(self) -> &'static str {
        match self {
            Self::Codes(lane) => lane.into(),
            Self::FirstNotices => "firstNotices",
            Self::LaterNotices => "laterNotices",
        }
    }

    /// This pool's own budget, given the one in the settings.
    pub fn budget(self, configured: u32) -> u32 {
        match self {
            Self::Codes(Lane::Public) | Self::FirstNotices => configured,
            Self::Codes(Lane::Member | Lane::SecondFactor) | Self::LaterNotices => configured.div_ceil(5),
        }
    }
}

/// How much of a pool's `budget` one account may spend: an eighth. Of a small budget it may spend three messages,
/// so that a person can ask again, but no more than half.
pub fn one_accounts_share(budget: u32) -> u32 {
    (budget / 8).max(budget.div_ceil(2).clamp(1, 3))
}

/// When a range of numbers is blocked: at this many sends, with under this share verified.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PrefixRule {
    pub enabled: bool,
    /// To 10,000 neighbouring numbers.
    pub narrow_sends: u32,
    /// To 1,000,000 neighbouring numbers.
    pub wide_sends: u32,
    pub min_verified_percent: u32,
}

impl Default for PrefixRule {
    fn default() -> Self {
        Self { enabled: true, narrow_sends: 100, wide_sends: 250, min_verified_percent: 20 }
    }
}

/// A number less its last four digits: the wide range, and the two digits that pick a narrow range in it.
pub struct Prefix<'a> {
    pub wide: &'a str,
    pub narrow: &'a str,
}

#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub sent: i64,
    pub verified: i64,
}

impl<'a> Prefix<'a> {
    pub fn of(target: &'a Target) -> Option<Self> {
        let digits = target.line().map(|_| target.address())?;
        let (wide, rest) = digits.split_at_checked(digits.len().checked_sub(6)?)?;
        Some(Self { wide, narrow: rest.get(..2)? })
    }
}

impl PrefixRule {
    /// `traffic` is the wide range's, by narrow range.
    pub fn blocks(&self, prefix: &Prefix, traffic: &BTreeMap<String, Traffic>) -> bool {
        let is_pumped = |traffic: Traffic, sends: u32| {
            traffic.sent >= sends.into()
                && traffic.verified * 100 < traffic.sent * i64::from(self.min_verified_percent)
        };
        let wide = Traffic {
            sent: traffic.values().map(|narrow| narrow.sent).sum(),
            verified: traffic.values().map(|narrow| narrow.verified).sum(),
        };
        is_pumped(traffic.get(prefix.narrow).copied().unwrap_or_default(), self.narrow_sends)
            || is_pumped(wide, self.wide_sends)
    }
}

/// Which span of `seconds` since the epoch `at` falls in.
pub fn period(at: Timestamp, seconds: u32) -> i64 {
    at.epoch_seconds() / i64::from(seconds)
}

pub fn seconds_to_next_period(now: Timestamp, seconds: u32) -> u32 {
    now.seconds_until(Timestamp((period(now, seconds) + 1) * i64::from(seconds) * 1000))
}

/// How far each shard's total may rise, so that all together rise by `room`.
///
/// It fills the lowest shards first. So a writer who read later is only ever offered places that an earlier
/// reader was offered too, and parallel writers cannot overspend between them.
pub fn ceilings(totals: &[i64], room: i64) -> Vec<i64> {
    let mut lowest_first = totals.to_vec();
    lowest_first.sort_unstable();
    let level_over = |shards: usize| (lowest_first[..shards].iter().sum::<i64>() + room) / shards as i64;
    let level = (1..=totals.len()).map(level_over).min().unwrap_or(0);
    let mut left = room - totals.iter().map(|total| (level - total).max(0)).sum::<i64>();
    let ceiling = |total: &i64| {
        let extra = i64::from(*total <= level && left > 0);
        left -= extra;
        level.max(*total) + extra
    };
    totals.iter().map(ceiling).collect()
}
