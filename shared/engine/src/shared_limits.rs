//! The limits that one send shares with other people's: its network's, its range's and the budgets.

use rules::Error;
use rules::challenge::Lane;
use rules::error::{Block, Limit};
use rules::history::Caller;
use rules::pumping::Prefix;
use rules::target::Target;
use rules::time::Timestamp;
use runtime::Runtime;
use store::budgets::Budgets;
use store::counters::Counter;
use store::{Items, Key, Store, StoreError, Write, ranges};

use crate::guard;

pub(crate) struct SharedLimits<'a> {
    runtime: &'a Runtime,
    counters: Vec<Counter<'a>>,
    range: Option<Prefix<'a>>,
    budgets: Option<Budgets<'a>>,
    at: Timestamp,
}

/// What it takes to give a send's counts back.
#[derive(Clone, Copy)]
pub(crate) struct Counted {
    pub at: Timestamp,
    pub shard: Option<usize>,
}

impl<'a> SharedLimits<'a> {
    pub fn new(runtime: &'a Runtime, target: &'a Target, lane: Lane, caller: &Caller, at: Timestamp) -> Self {
        let (sends, limits) = (format!("sends#{}", <&str>::from(lane)), &runtime.settings.limits);
        Self {
            runtime,
            counters: Vec::from_iter(Counter::new(
                &sends,
                caller.network().as_deref(),
                &limits.per_ip,
                Limit::PerIp,
            )),
            range: guard::range(runtime, target, lane),
            budgets: guard::budgets(runtime, target, lane, at),
            at,
        }
    }

    /// What `waits` and `take` need to have been read.
    pub fn keys(&self) -> Vec<Key> {
        let ranges = self.range.iter().flat_map(|range| ranges::keys(range, self.at));
        self.counters.iter().map(Counter::key).chain(ranges).collect()
    }

    pub fn waits(&self, read: &Items) -> Result<Vec<(Limit, u32)>, StoreError> {
        self.counters.iter().filter_map(|counter| counter.wait(read, self.at).transpose()).collect()
    }

    /// Counts the send against all of them, or against none.
    pub async fn take(&self, store: &Store, read: &Items) -> Result<Counted, Error> {
        if let Some(range) = &self.range
            && self.runtime.settings.guard.prefix.blocks(range, &ranges::traffic(read, range, self.at)?)
        {
            return Err(Error::Blocked(Block::Prefix));
        }
        let shard = self.budgets.as_ref().map(Budgets::any_shard);
        let mut takes: Vec<_> =
            self.counters.iter().map(|counter| counter.take(store, read, self.at)).collect();
        takes.extend(self.range.as_ref().map(|range| ranges::take(store, range, self.at)));
        takes.extend(self.budgets.as_ref().zip(shard).map(|(budgets, shard)| budgets.take(store, shard)));
        store.take_all(takes).await?;
        Ok(Counted { at: self.at, shard })
    }

    pub fn refunds(&self, shard: Option<usize>) -> Vec<Write> {
        let mut refunds: Vec<_> = self.counters.iter().map(|counter| counter.refund(self.at)).collect();
        refunds.extend(self.range.as_ref().map(|range| ranges::refund(range, self.at)));
        refunds.extend(self.budgets.as_ref().zip(shard).map(|(budgets, shard)| budgets.refund(shard)));
        refunds
    }
}
