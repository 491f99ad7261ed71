//! The pumping guard: which phones may be sent to, and how many messages may be paid for.

use rules::Error;
use rules::challenge::Lane;
use rules::error::{Block, Limit};
use rules::pumping::{Budget, Prefix, ceilings, seconds_to_next_period};
use rules::target::Target;
use rules::time::{DAY, HOUR, Timestamp};
use runtime::Runtime;
use runtime::log;
use runtime::log::Metric;
use runtime::random;
use runtime::settings::Guard;
use store::meters::{self, Column, Ledger};
use store::{Items, Key, Write};

/// The counts that one paid message touches.
pub struct Meter<'a> {
    guard: &'a Guard,
    ledger: Ledger,
    /// Each budget that applies, with its limit.
    columns: Vec<Column<'a>>,
    limits: Vec<u32>,
    prefix: Option<Prefix<'a>>,
    at: Timestamp,
}

/// A message's place in the budget, and the writes that take it.
#[derive(Default)]
pub struct Charge {
    pub shard: Option<usize>,
    pub writes: Vec<Write>,
}

pub(crate) fn destination_block(runtime: &Runtime, target: &Target) -> Option<Block> {
    let line = target.line()?;
    let country = match &runtime.settings.allowed_countries {
        Some(allowed) => (!allowed.contains(&line.country)).then_some(Block::Country),
        None => {
            (runtime.environment.get("OTP_ENV") != Some("development")).then_some(Block::NoCountriesChosen)
        }
    };
    country.or((!runtime.settings.guard.allowed_lines.contains(&line.kind)).then_some(Block::NumberType))
}

/// `None` for what costs nothing: mail, and test targets.
pub(crate) fn meter<'a>(
    runtime: &'a Runtime,
    target: &'a Target,
    lane: Lane,
    at: Timestamp,
) -> Option<Meter<'a>> {
    let country = &target.line().filter(|_| runtime.settings.test_code(target).is_none())?.country;
    let guard = &runtime.settings.guard;
    let overall = Budget { per_hour: Some(guard.per_hour), per_day: Some(guard.per_day) };
    let budgets = [
        (None, overall),
        (Some(country.as_str()), guard.countries.get(country).copied().unwrap_or_default()),
    ];
    let (columns, limits) = budgets
        .into_iter()
        .flat_map(|(country, budget)| [(country, HOUR, budget.per_hour), (country, DAY, budget.per_day)])
        .filter_map(|(country, seconds, limit)| Some((Column { country, seconds }, lane.share_of(limit?))))
        .unzip();
    let prefix = Prefix::of(target).filter(|_| guard.prefix.enabled && lane == Lane::Public);
    Some(Meter { guard, ledger: Ledger::new(lane, guard.shards, at), columns, limits, prefix, at })
}

impl Meter<'_> {
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.ledger.keys().chain(self.prefix.iter().flat_map(|prefix| meters::prefix_keys(prefix, self.at)))
    }

    /// `items` holds what `keys` named.
    pub fn charge(&self, items: &Items) -> Result<Charge, Error> {
        if let Some(prefix) = &self.prefix
            && self.guard.prefix.blocks(prefix, &meters::traffic(items, prefix, self.at)?)
        {
            return Err(Error::Blocked(Block::Prefix));
        }
        let (mut room, mut fullest) = (i64::MAX, 0);
        // The day's budgets first, since theirs is the longer wait.
        let mut budgets: Vec<_> = self.columns.iter().zip(&self.limits).collect();
        budgets.sort_by_key(|(column, _)| column.seconds != DAY);
        for (column, limit) in budgets {
            let spent = self.ledger.spent(items, column)?;
            room = room.min(i64::from(*limit) - spent);
            fullest = fullest.max((100 * (spent + 1) / i64::from(*limit).max(1)).min(100));
            log::note_metric(Metric::BudgetUsedPercent, fullest);
            if room <= 0 {
                let limit = if column.country.is_some() { Limit::CountryBudget } else { Limit::Budget };
                return Err(Error::RateLimit {
                    limit,
                    retry_after: seconds_to_next_period(self.at, column.seconds),
                });
            }
        }
        let totals = self.ledger.totals(items)?;
        let ceilings = ceilings(&totals, room);
        let open: Vec<usize> = (0..totals.len()).filter(|shard| ceilings[*shard] > totals[*shard]).collect();
        let shard = open[random::below(open.len() as u32) as usize];
        let charge = self.ledger.charge(shard, &self.columns, Some(ceilings[shard]));
        Ok(Charge { shard: Some(shard), writes: self.count_sends(1).chain([charge]).collect() })
    }

    /// For a message that follows from one already admitted. It counts, but is not refused.
    pub fn surcharge(&self) -> Write {
        self.ledger.charge(random::below(u32::MAX) as usize, &self.columns, None)
    }

    pub fn refund(&self, shard: usize) -> Vec<Write> {
        self.count_sends(-1).chain([self.ledger.refund(shard, &self.columns)]).collect()
    }

    pub fn count_verified(&self) -> Option<Write> {
        self.prefix.as_ref().map(|prefix| meters::count_verified(prefix, self.at))
    }

    fn count_sends(&self, by: i32) -> impl Iterator<Item = Write> {
        self.prefix.iter().map(move |prefix| meters::count_sends(prefix, by, self.at))
    }
}
