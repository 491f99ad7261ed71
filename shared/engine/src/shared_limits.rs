//! The limits that one send shares with other people's: its network's, its inbox's, its range's and the budgets.

use rules::Error;
use rules::adaptive::Watched;
use rules::challenge::{Lane, NetworkCount};
use rules::error::{Block, Limit};
use rules::history::Caller;
use rules::job::LimitKey;
use rules::owner::Quota;
use rules::pumping::Prefix;
use rules::target::Target;
use rules::time::Timestamp;
use runtime::Runtime;
use store::budgets::Budgets;
use store::counters::Counter;
use store::{Items, Key, Store, StoreError, Write, counters, places, ranges};

use crate::guard;

pub(crate) struct SharedLimits<'a> {
    runtime: &'a Runtime,
    network: Option<NetworkCount>,
    counters: Vec<Counter<'a>>,
    range: Option<Prefix<'a>>,
    budgets: Option<Budgets<'a>>,
    at: Timestamp,
}

/// What it takes to give a send's counts back.
#[derive(Clone)]
pub(crate) struct Counted {
    pub at: Timestamp,
    pub shard: Option<usize>,
    pub network: Option<NetworkCount>,
    pub watched: Option<Watched>,
}

impl<'a> SharedLimits<'a> {
    pub fn new(
        runtime: &'a Runtime,
        target: &'a Target,
        quota: Quota,
        caller: &Caller,
        keys: &[LimitKey],
        at: Timestamp,
    ) -> Self {
        // Strangers can fill an inbox's limit and block a range, so neither holds a device back.
        let (lane, is_device) = match quota {
            Quota::Lane(lane) => (lane, false),
            Quota::Device(_) => (Lane::Public, true),
        };
        let (what, limits) = (format!("sends#{}", <&str>::from(lane)), &runtime.settings.limits);
        let network = Counter::new(&what, caller.network().as_deref(), &limits.per_ip, Limit::PerIp);
        let inbox = counters::of_inbox(target, lane, &limits.per_inbox).filter(|_| !is_device);
        let keyed = |LimitKey { context, name, fingerprint }: &LimitKey| {
            let windows = runtime.settings.context(context)?.rate_limits.get(name)?;
            Counter::new(&format!("key#{context}#{name}"), Some(fingerprint), windows, Limit::PerKey)
        };
        Self {
            runtime,
            network: caller.network().filter(|_| network.is_some()).map(|network| NetworkCount {
                what,
                network,
                at,
            }),
            counters: network.into_iter().chain(inbox).chain(keys.iter().filter_map(keyed)).collect(),
            range: guard::range(runtime, target, quota),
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
        Ok(Counted { at: self.at, shard, network: self.network.clone(), watched: None })
    }

    pub fn refunds(&self, shard: Option<usize>, watched: Option<&Watched>) -> Vec<Write> {
        let mut refunds: Vec<_> = self.counters.iter().map(|counter| counter.refund(self.at)).collect();
        refunds.extend(self.range.as_ref().map(|range| ranges::refund(range, self.at)));
        refunds.extend(self.budgets.as_ref().zip(shard).map(|(budgets, shard)| budgets.refund(shard)));
        refunds.extend(watched.into_iter().flat_map(places::refunds));
        refunds
    }
}
