//! The gate that every message passes: its destination must be allowed, and it is counted against its limits.
//!
//! | Message | Its target's window | Also counted against |
//! |---|---|---|
//! | A code | In the target's state, which `reserve.rs` writes | Its caller's limits, its account's share, and its lane's budgets |
//! | A reroute | Its code's place there, since each code is rerouted once at most | Its lane's budgets |
//! | A notice | One for its words, and one for its kind | Its target's share, and the budgets for notices |

use std::ops::Deref;

use rules::Error;
use rules::challenge::{Challenge, Lane};
use rules::error::{Block, Limit};
use rules::history::Caller;
use rules::notice::{self, Notice};
use rules::owner::{Owner, Quota};
use rules::pumping::Pool;
use rules::sending::{LimitKey, Sending};
use rules::tally::NetworkCount;
use rules::target::{Channel, Target};
use rules::time::Timestamp;
use runtime::Runtime;
use store::budgets::Budgets;
use store::counters::Counter;
use store::{Items, Key, Store, StoreError, Take, Write, counters};

use crate::guard;
use crate::rulings::RulingsCheck;

pub(crate) struct Gate<'a> {
    runtime: &'a Runtime,
    target: &'a Target,
    channel: Channel,
    pub rulings: RulingsCheck<'a>,
    /// Taken one after another and before the rest, so that a flood to one target never holds what others need.
    own: Vec<Counter<'a>>,
    shared: Vec<Counter<'a>>,
    budgets: Option<Budgets<'a>>,
    network: Option<NetworkCount>,
    at: Timestamp,
}

/// What decides the limits of one send of a code.
pub(crate) struct CodeSend<'a> {
    pub target: &'a Target,
    pub channel: Channel,
    pub quota: Quota<'a>,
    /// `None` in the public lane.
    pub account: Option<&'a Owner>,
    pub caller: &'a Caller,
    pub limit_keys: &'a [LimitKey],
}

/// Shows that one message has been let through and counted.
pub(crate) struct Pass {
    refunds: Vec<Write>,
}

/// A message that may go, once. Delivery takes nothing else, and only a [`Pass`] makes one.
pub struct Cleared<T>(T);

pub(crate) fn check_destination(runtime: &Runtime, target: &Target, channel: Channel) -> Result<(), Error> {
    let Some(country) = guard::paid_country(runtime, target) else { return Ok(()) };
    let of_line = (!runtime.settings.allows_line(target, channel)).then_some(Block::NumberType);
    country_block(runtime, country).or(of_line).map_or(Ok(()), |block| Err(Error::Blocked(block)))
}

pub(crate) fn country_block(runtime: &Runtime, country: &str) -> Option<Block> {
    match &runtime.settings.allowed_countries {
        Some(allowed) => (!allowed.iter().any(|it| it == country)).then_some(Block::Country),
        None => {
            (runtime.environment.get("OTP_ENV") != Some("development")).then_some(Block::NoCountriesChosen)
        }
    }
}

pub(crate) fn notices_of_kind(notice: &Notice) -> Option<Counter<'static>> {
    Counter::new("notices#kind", Some(&notice.kind()), &notice::SAME_KIND[..], Limit::PerTarget)
}

impl<'a> Gate<'a> {
    fn new(runtime: &'a Runtime, target: &'a Target, channel: Channel, pool: Pool, at: Timestamp) -> Self {
        let budgets = guard::budgets(runtime, target, pool, at);
        let rulings = RulingsCheck::new(runtime, target, None, at);
        Self {
            runtime,
            target,
            channel,
            rulings,
            own: Vec::new(),
            shared: Vec::new(),
            budgets,
            network: None,
            at,
        }
    }

    pub fn for_code(runtime: &'a Runtime, send: &CodeSend<'a>, at: Timestamp) -> Self {
        let CodeSend { target, channel, quota, account, caller, limit_keys } = *send;
        // Strangers can fill an inbox's limit, so it does not hold a device back.
        let (lane, is_device) = match quota {
            Quota::Lane(lane) => (lane, false),
            Quota::Device(_) => (Lane::Public, true),
        };
        let (what, limits) = (format!("sends#{}", <&str>::from(lane)), &runtime.settings.limits);
        let network = caller.network().filter(|_| !limits.per_ip.is_empty());
        let keyed = |LimitKey { context, name, fingerprint }: &LimitKey| {
            let windows = runtime.settings.context(context)?.rate_limits.get(name)?;
            Counter::new(&format!("key#{context}#{name}"), Some(fingerprint), windows, Limit::PerKey)
        };
        let mut gate = Self::new(runtime, target, channel, Pool::Codes(lane), at);
        gate.rulings.ip = caller.ip;
        gate.shared.extend(Counter::new(&what, network.as_deref(), &limits.per_ip, Limit::PerIp));
        gate.shared.extend(
            counters::of_inbox(target, lane, &limits.per_inbox)
                .filter(|_| !is_device && runtime.settings.test_code(target).is_none()),
        );
        gate.shared.extend(limit_keys.iter().filter_map(keyed));
        gate.shared
            .extend(account.iter().flat_map(|it| guard::shares(runtime, target, Pool::Codes(lane), it)));
        // A phone has a share too, or deleting the account and making it again would give a new one.
        let phone = (lane == Lane::SecondFactor).then(|| Owner::person(target.address()));
        gate.shared.extend(phone.iter().flat_map(|it| guard::shares(runtime, target, Pool::Codes(lane), it)));
        gate.network = network.map(|network| NetworkCount { what, network, at });
        gate
    }

    /// The gate that `sending` passed.
    pub fn passed_by(runtime: &'a Runtime, sending: &'a Sending) -> Self {
        let Sending { purpose, channel, caller, limit_keys, at, counted_at, .. } = sending;
        let send = CodeSend {
            target: &purpose.target,
            channel: *channel,
            quota: sending.quota(),
            account: sending.account.as_ref(),
            caller,
            limit_keys,
        };
        Self::for_code(runtime, &send, counted_at.unwrap_or(*at))
    }

    pub fn for_reroute(
        runtime: &'a Runtime,
        challenge: &'a Challenge,
        channel: Channel,
        at: Timestamp,
    ) -> Self {
        Self::new(runtime, &challenge.purpose.target, channel, Pool::Codes(challenge.lane), at)
    }

    pub fn for_notice(runtime: &'a Runtime, notice: &'a Notice, pool: Pool, at: Timestamp) -> Self {
        let (target, words) = (&notice.target, notice.words());
        let mut gate = Self::new(runtime, target, target.default_channel(), pool, at);
        gate.own.extend(Counter::new(
            "notices#words",
            Some(&words),
            &notice::SAME_WORDS[..],
            Limit::Cooldown,
        ));
        gate.own.extend(notices_of_kind(notice));
        gate.own.extend(guard::shares(runtime, target, pool, &Owner::person(target.address())));
        gate
    }

    /// What `waits`, `has_room` and `pass` need to have been read.
    pub fn keys(&self) -> Vec<Key> {
        self.counters()
            .map(Counter::key)
            .chain(self.budgets.iter().flat_map(Budgets::keys))
            .chain(self.rulings.key())
            .collect()
    }

    pub fn waits(&self, read: &Items) -> Result<Vec<(Limit, u32)>, StoreError> {
        self.counters().filter_map(|counter| counter.wait(read, self.at).transpose()).collect()
    }

    /// Refuses if `read` shows a budget to be spent. False if it cannot tell.
    pub fn has_room(&self, read: &Items) -> Result<bool, Error> {
        self.budgets.as_ref().map_or(Ok(true), |budgets| budgets.has_room(read))
    }

    /// The count that verifying the code gives back.
    pub fn network(&self) -> Option<NetworkCount> {
        self.network.clone()
    }

    /// Counts the message against all of its limits and `more`, or against none.
    pub async fn pass(
        &'a self,
        store: &'a Store,
        read: &'a Items,
        more: Vec<Take<'a>>,
    ) -> Result<Pass, Error> {
        check_destination(self.runtime, self.target, self.channel)?;
        self.rulings.refuse_if_blocked(read)?;
        let take = |counter: &'a Counter<'a>| counter.take(store, read, self.at);
        let mut shared = more;
        shared.extend(self.shared.iter().map(take));
        shared.extend(self.budgets.as_ref().map(|budgets| budgets.take(store, read)));
        let steps: Vec<_> = self.own.iter().map(|counter| vec![take(counter)]).chain([shared]).collect();
        let mut pass = Pass { refunds: Vec::new() };
        for takes in steps {
            match store.take_all(takes).await {
                Ok(refunds) => pass.refunds.extend(refunds),
                Err(error) => {
                    pass.give_back(store).await;
                    return Err(error);
                }
            }
        }
        Ok(pass)
    }

    /// For a caller that has nothing of its own to read.
    pub async fn read_and_pass(&self, store: &Store) -> Result<Pass, Error> {
        let read = store.read(self.keys()).await?;
        self.pass(store, &read, Vec::new()).await
    }

    /// What takes a message's counts back, once its `Pass` is gone.
    pub fn refunds(&self) -> Vec<Write> {
        let counters = self.counters().map(|counter| counter.refund(self.at));
        counters.chain(self.budgets.as_ref().map(Budgets::refund)).collect()
    }

    fn counters(&self) -> impl Iterator<Item = &Counter<'a>> {
        self.own.iter().chain(&self.shared)
    }
}

impl Pass {
    /// For a queued code, which was counted when it was asked for. The settings or the rulings may have changed since.
    pub fn of_queued(
        runtime: &Runtime,
        sending: &Sending,
        rulings: &RulingsCheck,
        read: &Items,
    ) -> Result<Self, Error> {
        rulings.refuse_if_blocked(read)?;
        check_destination(runtime, &sending.purpose.target, sending.channel)?;
        Ok(Self { refunds: Vec::new() })
    }

    pub fn clear<T>(self, message: T) -> Cleared<T> {
        Cleared(message)
    }

    /// For a message that will not be sent after all.
    pub async fn give_back(self, store: &Store) {
        store.give_back(self.refunds).await;
    }
}

impl<T> Cleared<T> {
    pub(crate) fn map<U>(self, replace: impl FnOnce(T) -> U) -> Cleared<U> {
        Cleared(replace(self.0))
    }
}

impl<T> Deref for Cleared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
