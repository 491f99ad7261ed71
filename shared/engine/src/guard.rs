//! The pumping guard: which phones may be sent to, and which counts a paid message draws on.

use rules::challenge::Lane;
use rules::error::Block;
use rules::owner::Quota;
use rules::pumping::Prefix;
use rules::target::{Channel, Target};
use rules::time::{DAY, HOUR, Timestamp};
use runtime::Runtime;
use store::budgets::{Budget, Budgets};

pub(crate) fn destination_block(runtime: &Runtime, target: &Target, channel: Channel) -> Option<Block> {
    let line = target.line()?;
    let country = match &runtime.settings.allowed_countries {
        Some(allowed) => (!allowed.contains(&line.country)).then_some(Block::Country),
        None => {
            (runtime.environment.get("OTP_ENV") != Some("development")).then_some(Block::NoCountriesChosen)
        }
    };
    country.or((!runtime.settings.allows_line(target, channel)).then_some(Block::NumberType))
}

/// `None` for what costs nothing: mail, and test targets.
pub(crate) fn paid_country<'a>(runtime: &Runtime, target: &'a Target) -> Option<&'a str> {
    Some(&target.line().filter(|_| runtime.settings.test_code(target).is_none())?.country)
}

pub(crate) fn budgets<'a>(
    runtime: &Runtime,
    target: &'a Target,
    lane: Lane,
    at: Timestamp,
) -> Option<Budgets<'a>> {
    let guard = &runtime.settings.guard;
    if !target.is_phone() {
        let max = lane.share_of(guard.mail_per_day.filter(|_| runtime.settings.test_code(target).is_none())?);
        let pool = format!("mail#{}", <&str>::from(lane));
        return Some(Budgets::new(
            &pool,
            guard.shards,
            vec![Budget { country: None, seconds: DAY, max }],
            at,
        ));
    }
    let country = paid_country(runtime, target)?;
    let own = guard.countries.get(country).copied().unwrap_or_default();
    let budgets = [
        (None, HOUR, Some(guard.per_hour)),
        (None, DAY, Some(guard.per_day)),
        (Some(country), HOUR, own.per_hour),
        (Some(country), DAY, own.per_day),
    ];
    let set = budgets
        .into_iter()
        .filter_map(|(country, seconds, max)| Some(Budget { country, seconds, max: lane.share_of(max?) }));
    Some(Budgets::new(lane.into(), guard.shards, set.collect(), at))
}

/// The range of numbers that a send is counted in, if it is counted in one.
pub(crate) fn range<'a>(runtime: &Runtime, target: &'a Target, quota: Quota) -> Option<Prefix<'a>> {
    paid_country(runtime, target)?;
    Prefix::of(target)
        .filter(|_| runtime.settings.guard.prefix.enabled && matches!(quota, Quota::Lane(Lane::Public)))
}
