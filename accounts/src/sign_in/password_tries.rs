//! How often a password may be tried.

use rules::Error;
use rules::history::Caller;
use rules::job::Task;
use rules::target::Target;
use rules::target_state::refuse_if_waiting;
use rules::time::Timestamp;
use store::counters::Counter;
use store::{Items, Key, Write, jobs};

use crate::accounts::Accounts;
use crate::items::tries;

/// A try that has been counted.
pub struct PasswordTry {
    /// For a right password, which does not count.
    pub refund: Vec<Write>,
    pub at: Timestamp,
    /// What else was read in the same round trip.
    pub items: Items,
}

/// Counts a try against the network and against `own`. As with a code, counting comes first, so parallel
/// tries gain nothing.
pub async fn count(
    Accounts { runtime, store }: &Accounts,
    caller: &Caller,
    own: Option<&Counter<'_>>,
    also: &[Key],
) -> Result<PasswordTry, Error> {
    let network = tries::of_network(runtime, caller.network().as_deref());
    let counters: Vec<&Counter> = network.iter().chain(own).collect();
    let keys: Vec<Key> = counters.iter().map(|counter| counter.key()).chain(also.iter().cloned()).collect();
    let (items, at) = (store.read(keys).await?, runtime.now());
    let waits: Result<Vec<_>, _> = counters.iter().map(|counter| counter.wait(&items, at)).collect();
    refuse_if_waiting(waits?.into_iter().flatten())?;
    let takes = counters.iter().map(|counter| counter.take(store, &items, at)).collect();
    let refund = store.take_all(takes).await?;
    Ok(PasswordTry { refund, at, items })
}

/// After a wrong password. If that was the last try, the worker tells the owner, should there be one.
pub async fn report_if_full(
    Accounts { runtime, store }: &Accounts,
    own: &Counter<'_>,
    address: &Target,
) -> Result<(), Error> {
    if own.wait(&store.read([own.key()]).await?, runtime.now())?.is_some() {
        store
            .transact(vec![jobs::create(
                Task::Locked { target: address.clone(), at_second_step: false },
                runtime.now(),
            )])
            .await
            .map(drop)?;
    }
    Ok(())
}
