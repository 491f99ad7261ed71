//! Hourly counts for the console's charts. The worker adds to them from the stream, off the request's path.

use std::collections::BTreeMap;

use futures_util::future::try_join_all;
use rules::history::{Audit, Event, EventKind, Route};
use rules::pumping::{Prefix, period};
use rules::target::Target;
use rules::time::{DAY, HOUR, Timestamp};
use runtime::random;
use runtime::settings::Prices;

use crate::format::FORMATS;
use crate::stream::{Additions, Fact};
use crate::{Key, Listing, Store, StoreError};

const SHARDS: u32 = 4;
const KEPT_FOR: u32 = 8 * DAY;
const SECONDS_TO_VERIFY: [u32; 5] = [10, 20, 30, 60, 120];

/// Hours since the epoch → a name such as `sent|sms|GB|sns` → its count.
pub type Counts = BTreeMap<i64, BTreeMap<String, i64>>;

pub fn count(additions: &mut Additions, facts: &[Fact]) {
    let shard = random::below(SHARDS);
    for fact in facts {
        let hour = period(fact.at(), HOUR);
        let key = Key::new(partition(hour / 24, shard), hour.to_string());
        for name in names(fact) {
            additions.add(key.clone(), name, 1, Timestamp(hour * 3_600_000).plus(KEPT_FOR));
        }
    }
}

impl Store {
    /// The last `hours`, this one included.
    pub async fn statistics(&self, hours: u32, now: Timestamp) -> Result<Counts, StoreError> {
        let first = period(now, HOUR) + 1 - i64::from(hours);
        let partitions = (first / 24..=period(now, DAY))
            .flat_map(|day| (0..SHARDS).map(move |shard| partition(day, shard)));
        let pages = try_join_all(
            partitions
                .map(|partition| self.list(Listing::between(partition, first.to_string(), "~")))
                .collect::<Vec<_>>(),
        )
        .await?;
        let mut counts = Counts::new();
        for item in pages.iter().flat_map(|page| &page.0) {
            if !FORMATS.can_read(item) {
                return Err(StoreError::Unreadable("an hour's counts"));
            }
            let hour = counts
                .entry(Key::of(item).and_then(|key| key.sort.parse().ok()).unwrap_or_default())
                .or_default();
            for (name, count) in item.iter().filter(|(name, _)| name.contains('|')) {
                *hour.entry(name.clone()).or_default() +=
                    count.as_n().ok().and_then(|count| count.parse().ok()).unwrap_or(0);
            }
        }
        Ok(counts)
    }
}

fn partition(day: i64, shard: u32) -> String {
    format!("STATISTICS#{day}#{shard}")
}

/// The counts that `fact` adds to.
pub(crate) fn names(fact: &Fact) -> Vec<String> {
    match fact {
        Fact::Event(event) => of_event(event),
        Fact::Audit(audit) => Vec::from_iter(of_audit(audit)),
        Fact::Unrecorded { charts, .. } => charts.clone(),
        Fact::Sent(it) => vec![by_route("sent", &it.result.route, &it.target)],
        Fact::Refunded(it) => vec![by_route("refunded", &it.result.route, &it.target)],
        Fact::Delivered(it) => vec![by_route("delivered", &it.result.route, &it.target)],
    }
}

/// What one of the count called `name` costs. A refund's cost is negative, and a stopped request's is what it saved.
pub fn price(name: &str, prices: &Prices) -> Option<f64> {
    match name.split('|').collect::<Vec<_>>()[..] {
        [what @ ("sent" | "refunded"), channel, country, provider] => {
            let price = prices
                .of(&Route { provider: provider.to_owned(), channel: channel.parse().ok()? }, country)?;
            Some(if what == "sent" { price } else { -price })
        }
        ["stopped", country] => prices.of_a_text(country),
        _ => None,
    }
}

fn by_route(what: &str, route: &Route, target: &Target) -> String {
    format!(
        "{what}|{}|{}|{}",
        <&str>::from(route.channel),
        target.line().map_or("", |line| &line.country),
        route.provider
    )
}

fn of_event(event: &Event) -> Vec<String> {
    let names = match (event.kind, event.result.as_str(), &event.verification) {
        (_, _, Some(verification)) => {
            let bucket = SECONDS_TO_VERIFY
                .iter()
                .find(|limit| verification.seconds <= **limit)
                .map_or("more".to_owned(), u32::to_string);
            vec![
                verification.route.as_ref().map(|route| by_route("verified", route, &event.target)),
                Some(format!("seconds|{bucket}")),
            ]
        }
        (EventKind::Request, "sent" | "fallback" | "test_target" | "withheld", _) => Vec::new(),
        (_, report, _)
            if let Some((action, why)) = report.strip_prefix("guard_").and_then(|it| it.split_once('_')) =>
        {
            vec![Some(format!("guard|{action}|{why}"))]
        }
        (_, reason, _) => {
            let prefix = Prefix::of(&event.target).filter(|_| reason == "prefix");
            let by_guard = event.target.line().filter(|_| ["prefix", "unusual"].contains(&reason));
            let stopped = by_guard.map(|line| format!("stopped|{}", line.country));
            vec![
                Some(format!("refused|{reason}")),
                stopped,
                prefix.map(|prefix| format!("prefix|{}", prefix.wide)),
            ]
        }
    };
    names.into_iter().flatten().collect()
}

fn of_audit(audit: &Audit) -> Option<String> {
    match audit.action.as_str() {
        _ if audit.result != "ok" => None,
        "register" => Some("registration|started".to_owned()),
        "registration_confirmed" => Some("registration|finished".to_owned()),
        action => Some(format!("sign_in|{}", action.strip_prefix("sign_in_")?)),
    }
}
