//! How often a password may be tried.

use rules::Error;
use rules::digest::fingerprint;
use rules::error::Limit;
use rules::history::Caller;
use rules::target::Target;
use rules::target_state::refuse_if_waiting;
use store::counters::Counter;
use store::{Items, Key, Write};

use crate::accounts::Accounts;

/// A try that has been counted.
pub struct PasswordTry {
    /// For a right password, which does not count.
    pub refund: Vec<Write>,
    /// What else was read in the same round trip.
    pub items: Items,
}

/// Counts a try against the network, and against `address` whether or not that has an account. As with a code,
/// counting comes first, so parallel tries gain nothing.
pub async fn count(
    Accounts { runtime, store }: &Accounts,
    caller: &Caller,
    address: Option<&Target>,
    also: &[Key],
) -> Result<PasswordTry, Error> {
    let (limits, address) =
        (&runtime.settings.limits, address.map(|target| fingerprint(&[target.address()])));
    let counters = [
        Counter::new("passwords", caller.network().as_deref(), &limits.per_ip, Limit::PerIp),
        Counter::new("passwords", address.as_deref(), &limits.per_account, Limit::PasswordTries),
    ];
    let counters: Vec<Counter> = counters.into_iter().flatten().collect();
    let keys: Vec<Key> = counters.iter().map(Counter::key).chain(also.iter().cloned()).collect();
    let (items, now) = (store.read(keys).await?, runtime.now());
    let waits: Result<Vec<_>, _> = counters.iter().map(|counter| counter.wait(&items, now)).collect();
    refuse_if_waiting(waits?.into_iter().flatten())?;
    let takes = counters.iter().map(|counter| counter.take(store, &items, now)).collect();
    let refund = store.take_all(takes).await?;
    Ok(PasswordTry { refund, items })
}
