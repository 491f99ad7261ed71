//! Budgets for one UTC day, spread over shards so that no item is written by every request.
//!
//! Each shard has an equal share of each budget. While a shard is well within its shares, a send reads and writes
//! that shard alone. Otherwise all shards are read, so that a budget is usable to its last send.

use rules::Error;
use rules::error::Limit;
use rules::pumping::{ceilings, period, seconds_to_next_period};
use rules::time::{DAY, HOUR, Timestamp};
use runtime::log::{self, Metric};
use runtime::random;

use crate::{Items, Key, OnRepeat, Store, StoreError, Take, Write};

/// The end of each share is spent only after a read, since refunds and earlier releases fill shards unevenly.
const LEAST_MARGIN: i64 = 16;

/// At most `max` sends in this day or this hour, to every country or to one.
pub struct Budget<'a> {
    pub country: Option<&'a str>,
    pub seconds: u32,
    pub max: u32,
}

/// Budgets, each with how high it may go in one shard.
type Ceilings<'a> = Vec<(&'a Budget<'a>, i64)>;

/// The budgets that one send draws on.
pub struct Budgets<'a> {
    shards: Vec<Key>,
    /// The shard to try first.
    chosen: usize,
    budgets: Vec<Budget<'a>>,
    at: Timestamp,
}

impl<'a> Budgets<'a> {
    pub fn new(pool: &str, shards: usize, mut budgets: Vec<Budget<'a>>, at: Timestamp) -> Self {
        // The day's first, since theirs is the longer wait.
        budgets.sort_by_key(|budget| budget.seconds != DAY);
        Self {
            shards: (0..shards).map(|shard| Key::budget(pool, period(at, DAY), shard)).collect(),
            chosen: random::below(shards as u32) as usize,
            budgets,
            at,
        }
    }

    /// What `has_room` and `take` need to have been read.
    pub fn keys(&self) -> Vec<Key> {
        if self.are_small() { self.shards.clone() } else { vec![self.shards[self.chosen].clone()] }
    }

    /// Refuses if `read` shows a budget to be spent. False if only the other shards can tell.
    pub fn has_room(&self, read: &Items) -> Result<bool, Error> {
        if self.are_small() {
            return self.find_room(read, &Vec::from_iter(&self.budgets)).map(|_| true);
        }
        let (mut estimates, mut has_room) = (Vec::new(), true);
        for (budget, ceiling) in self.usual_ceilings() {
            let spent = self.spent(read, budget)?[self.chosen];
            estimates.push((budget, (spent + 1) * self.shards.len() as i64));
            has_room &= spent < ceiling;
        }
        note_use(estimates);
        Ok(has_room)
    }

    pub fn take(&'a self, store: &'a Store, read: &'a Items) -> Take<'a> {
        Box::pin(async move {
            if !self.are_small()
                && self.has_room(read)?
                && store.write(self.one_more(self.chosen, &self.usual_ceilings())).await?.is_ok()
            {
                return Ok(self.refund());
            }
            let mut taken = Vec::new();
            if let Err(error) = self.take_scarce(store, self.are_small().then_some(read), &mut taken).await {
                let refund =
                    (!taken.is_empty()).then(|| self.change(self.chosen, taken, -1, OnRepeat::NotRepeated));
                store.give_back(Vec::from_iter(refund)).await;
                return Err(error);
            }
            Ok(self.refund())
        })
    }

    /// Any shard will do, since only their sum is held against a budget.
    pub fn refund(&self) -> Write {
        self.change(self.chosen, &self.budgets, -1, OnRepeat::NotRepeated)
    }

    /// How high each budget may go in a shard without a look at the others.
    fn usual_ceilings(&self) -> Ceilings<'_> {
        let ceiling = |budget: &Budget| {
            let share = i64::from(budget.max) / self.shards.len() as i64;
            share - LEAST_MARGIN.max(share / 8)
        };
        self.budgets.iter().map(|budget| (budget, ceiling(budget))).collect()
    }

    /// Whether every send needs a look at all shards.
    fn are_small(&self) -> bool {
        self.usual_ceilings().iter().any(|(_, ceiling)| *ceiling <= 0)
    }

    /// What is left of two budgets may lie in different shards, so this can take several writes.
    async fn take_scarce(
        &'a self,
        store: &Store,
        mut all_shards: Option<&Items>,
        taken: &mut Vec<&'a Budget<'a>>,
    ) -> Result<(), Error> {
        let (mut wanted, mut backoff): (Vec<&Budget>, _) =
            (self.budgets.iter().collect(), store.backoff(crate::retry::RETRY_TIME));
        let mut in_time = Ok(());
        while !wanted.is_empty() {
            let (shard, fitting) = match all_shards.take() {
                Some(read) => self.find_room(read, &wanted)?,
                None => self.find_room(&store.read(self.shards.clone()).await?, &wanted)?,
            };
            // Only now, so that a spent budget is reported as that however long the race for it took.
            std::mem::replace(&mut in_time, Ok(()))?;
            if store.write(self.one_more(shard, &fitting)).await?.is_ok() {
                wanted.retain(|budget| !fitting.iter().any(|(fit, _)| std::ptr::eq(*fit, *budget)));
                taken.extend(fitting.iter().map(|(budget, _)| *budget));
            } else {
                in_time = backoff.pause().await;
            }
        }
        Ok(())
    }

    /// One of the shards that have room for the most of `wanted`, and those budgets with their ceilings there.
    fn find_room<'b>(&self, read: &Items, wanted: &[&'b Budget<'a>]) -> Result<(usize, Ceilings<'b>), Error> {
        let spent = wanted.iter().map(|budget| Ok((*budget, self.spent(read, budget)?)));
        let spent: Vec<(&Budget, Vec<i64>)> = spent.collect::<Result<_, StoreError>>()?;
        note_use(spent.iter().map(|(budget, each)| (*budget, each.iter().sum::<i64>() + 1)).collect());
        let mut fitting = vec![Vec::new(); self.shards.len()];
        for (budget, each) in spent {
            let room = i64::from(budget.max) - each.iter().sum::<i64>();
            if room <= 0 {
                let limit = if budget.country.is_some() { Limit::CountryBudget } else { Limit::Budget };
                return Err(Error::RateLimit {
                    limit,
                    retry_after: seconds_to_next_period(self.at, budget.seconds),
                });
            }
            for (shard, ceiling) in ceilings(&each, room).into_iter().enumerate() {
                fitting[shard].extend((ceiling > each[shard]).then_some((budget, ceiling)));
            }
        }
        let best =
            fitting.into_iter().enumerate().max_by_key(|(_, fit)| (fit.len(), random::below(u32::MAX)));
        Ok(best.unwrap_or_default())
    }

    /// Refused once a budget has reached its ceiling in this shard. Earlier releases go by `total`.
    fn one_more(&self, shard: usize, ceilings: &[(&Budget, i64)]) -> Write {
        let write = self
            .change(shard, ceilings.iter().map(|(budget, _)| *budget), 1, OnRepeat::Recognised)
            .add("#total :by", OnRepeat::Recognised);
        ceilings.iter().fold(write, |write, (budget, ceiling)| {
            let name = self.attribute(budget);
            write
                .when(format!("attribute_not_exists(#{name}) OR #{name} < :{name}"))
                .value(&format!(":{name}"), ceiling)
        })
    }

    fn change<'b>(
        &self,
        shard: usize,
        budgets: impl IntoIterator<Item = &'b Budget<'b>>,
        by: i32,
        on_repeat: OnRepeat,
    ) -> Write {
        let write =
            Write::update(self.shards[shard].clone()).value(":by", by).kept_until(self.at.plus(2 * DAY));
        budgets
            .into_iter()
            .fold(write, |write, budget| write.add(format!("#{} :by", self.attribute(budget)), on_repeat))
    }

    fn attribute(&self, budget: &Budget) -> String {
        let scope = budget.country.unwrap_or("all");
        if budget.seconds == HOUR {
            format!("{scope}_{}", period(self.at, HOUR) % 24)
        } else {
            scope.to_owned()
        }
    }

    /// In each shard.
    fn spent(&self, read: &Items, budget: &Budget) -> Result<Vec<i64>, StoreError> {
        let name = self.attribute(budget);
        self.shards
            .iter()
            .map(|key| Ok(read.numbers(key)?.get(name.as_str()).copied().unwrap_or(0)))
            .collect()
    }
}

fn note_use(spent: Vec<(&Budget, i64)>) {
    let percents = spent.into_iter().map(|(budget, spent)| 100 * spent / i64::from(budget.max).max(1));
    log::note_metric(Metric::BudgetUsedPercent, percents.max().unwrap_or(0).clamp(0, 100));
}
