//! Which budgets and ranges a message draws on.

use rules::challenge::Lane;
use rules::error::Limit;
use rules::owner::{Owner, Quota};
use rules::pumping::{Pool, Prefix, one_accounts_share};
use rules::tally::Window;
use rules::target::Target;
use rules::time::{DAY, HOUR, Timestamp};
use runtime::Runtime;
use store::budgets::{Budget, Budgets};
use store::counters::Counter;

/// `None` for what costs nothing: mail, and test targets.
pub(crate) fn paid_country<'a>(runtime: &Runtime, target: &'a Target) -> Option<&'a str> {
    Some(&target.line().filter(|_| runtime.settings.test_code(target).is_none())?.country)
}

pub(crate) fn budgets<'a>(
    runtime: &Runtime,
    target: &'a Target,
    pool: Pool,
    at: Timestamp,
) -> Option<Budgets<'a>> {
    let (budgets, shards) = (configured(runtime, target, pool), runtime.settings.guard.shards());
    (!budgets.is_empty()).then(|| Budgets::new(&pool_name(target, pool), shards, budgets, at))
}

/// What keeps one `account` to a small part of each budget: a count for all countries, and one for the target's.
pub(crate) fn shares(
    runtime: &Runtime,
    target: &Target,
    pool: Pool,
    account: &Owner,
) -> Vec<Counter<'static>> {
    let budgets = configured(runtime, target, pool);
    let share = |scope: &[Budget]| {
        let what = format!("share#{}#{}", pool_name(target, pool), scope.first()?.country.unwrap_or("all"));
        let window =
            |budget: &Budget| Window { max: one_accounts_share(budget.max), seconds: budget.seconds };
        Counter::new(&what, Some(account.id()), Vec::from_iter(scope.iter().map(window)), Limit::AccountShare)
    };
    budgets.chunk_by(|one, other| one.country == other.country).filter_map(share).collect()
}

fn pool_name(target: &Target, pool: Pool) -> String {
    if target.is_phone() { pool.name().to_owned() } else { format!("mail#{}", pool.name()) }
}

fn configured<'a>(runtime: &Runtime, target: &'a Target, pool: Pool) -> Vec<Budget<'a>> {
    let guard = &runtime.settings.guard;
    let limits = match target.line() {
        _ if runtime.settings.test_code(target).is_some() => Vec::new(),
        None => vec![(None, DAY, guard.mail_per_day)],
        Some(line) => {
            let (country, own) = (Some(&*line.country), guard.countries.get(&line.country));
            vec![
                (None, HOUR, Some(guard.per_hour)),
                (None, DAY, Some(guard.per_day)),
                (country, HOUR, own.and_then(|own| own.per_hour)),
                (country, DAY, own.and_then(|own| own.per_day)),
            ]
        }
    };
    let budget = |(country, seconds, max): (_, _, Option<u32>)| {
        Some(Budget { country, seconds, max: pool.budget(max?) })
    };
    limits.into_iter().filter_map(budget).collect()
}

/// The range of numbers that a send is counted in, if it is counted in one.
pub(crate) fn range<'a>(runtime: &Runtime, target: &'a Target, quota: Quota) -> Option<Prefix<'a>> {
    paid_country(runtime, target)?;
    Prefix::of(target)
        .filter(|_| runtime.settings.guard.prefix.enabled && matches!(quota, Quota::Lane(Lane::Public)))
}
