//! How often a password may be tried.

use rules::Error;
use rules::digest::fingerprint;
use rules::error::Limit;
use rules::history::Caller;
use rules::target::Target;
use rules::target_state::refuse_if_waiting;
use store::counters::Counter;
use store::{Decision, Items, Key, Write};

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
    let counted = store.change(|_| async {
        let counters = [
            (Limit::PerIp, Counter::new("passwords", caller.network().as_deref(), &limits.per_ip)),
            (Limit::PasswordTries, Counter::new("passwords", address.as_deref(), &limits.per_account)),
        ];
        let mut counters: Vec<_> =
            counters.into_iter().filter_map(|(limit, counter)| Some((limit, counter?))).collect();
        let keys: Vec<Key> =
            counters.iter().map(|(_, counter)| counter.key()).chain(also.iter().cloned()).collect();
        let (items, at) = (store.read(keys).await?, runtime.now());
        counters.iter_mut().try_for_each(|(_, counter)| counter.load(&items))?;
        refuse_if_waiting(
            counters.iter().filter_map(|(limit, counter)| Some((*limit, counter.spend(at).err()?))),
        )?;
        let writes = counters.iter().flat_map(|(_, counter)| counter.spend(at)).collect();
        let refund = counters.iter().map(|(_, counter)| counter.refund(at)).collect();
        Ok(Decision::new(writes, PasswordTry { refund, items }))
    });
    counted.await
}
