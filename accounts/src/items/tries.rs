//! The counts of wrong passwords.

use account_rules::account::Account;
use rules::digest::fingerprint;
use rules::error::Limit;
use rules::target::Target;
use runtime::Runtime;
use store::counters::Counter;

const WHAT: &str = "passwords";

pub fn of_network<'a>(runtime: &'a Runtime, network: Option<&str>) -> Option<Counter<'a>> {
    Counter::new(WHAT, network, &runtime.settings.limits.per_ip, Limit::PerIp)
}

/// Everyone with no device token, whether or not `address` has an account.
pub fn of_strangers<'a>(runtime: &'a Runtime, address: &Target) -> Option<Counter<'a>> {
    of(runtime, &[address.address()])
}

/// A reset or an unlock starts every device's count afresh, since nothing lists them.
pub fn of_device<'a>(runtime: &'a Runtime, account: &Account, device_id: &str) -> Option<Counter<'a>> {
    of(
        runtime,
        &[
            &account.id.to_string(),
            device_id,
            &account.generation().to_string(),
            &account.unlocks.to_string(),
        ],
    )
}

fn of<'a>(runtime: &'a Runtime, whose: &[&str]) -> Option<Counter<'a>> {
    Counter::new(WHAT, Some(&fingerprint(whose)), &runtime.settings.limits.per_account, Limit::PasswordTries)
}
