//! Hourly counts for the console's charts. The worker adds to them from the stream, off the request's path.
//!
//! They are plain additions, so a batch that Lambda repeats counts again. Charts can bear that; no limit reads them.

use std::collections::BTreeMap;

use futures_util::future::try_join_all;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Key, Listing, Store, StoreError, Write};
use rules::history::{Audit, Dispatch, Event, EventKind, Receipts, Route};
use rules::pumping::{Prefix, period};
use rules::target::Target;
use rules::time::{DAY, HOUR, Timestamp};
use runtime::random;

const SHARDS: u32 = 4;
const KEPT_FOR: u32 = 8 * DAY;
/// An expression holds 4 kB at most.
const ADDED_AT_ONCE: usize = 200;
const SECONDS_TO_VERIFY: [u32; 5] = [10, 20, 30, 60, 120];

/// Hours since the epoch → a name such as `sent|sms|GB|sns` → its count.
pub type Counts = BTreeMap<i64, BTreeMap<String, i64>>;

impl Store {
    pub async fn add_statistics(&self, stream_records: &[Value]) -> Result<(), StoreError> {
        let mut counts = Counts::new();
        for (at, name) in stream_records.iter().flat_map(|record| counted(&record["dynamodb"])) {
            *counts.entry(period(at, HOUR)).or_default().entry(name).or_default() += 1;
        }
        for (hour, counts) in counts {
            for some in Vec::from_iter(counts).chunks(ADDED_AT_ONCE) {
                let key = Key::new(partition(hour / 24, random::below(SHARDS)), hour.to_string());
                let write = some.iter().enumerate().fold(Write::update(key), |write, (n, (name, count))| {
                    write
                        .add(format!("#n{n} :n{n}"))
                        .name(&format!("#n{n}"), name)
                        .value(&format!(":n{n}"), count)
                });
                self.update(write.kept_until(Timestamp(hour * 3_600_000).plus(KEPT_FOR))).await.map(drop)?;
            }
        }
        Ok(())
    }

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

fn counted(change: &Value) -> Vec<(Timestamp, String)> {
    let starts =
        |key: &str, prefix| change["Keys"][key]["S"].as_str().is_some_and(|text| text.starts_with(prefix));
    let (old, new) = (&change["OldImage"], &change["NewImage"]);
    match () {
        // A receipt and its dispatch come in either order, so each name counts when it first holds.
        () if starts("pk", "DISPATCH#") => {
            of_dispatch(new).into_iter().filter(|name| !of_dispatch(old).contains(name)).collect()
        }
        () if !old.is_null() => Vec::new(),
        () if starts("sk", "EVENT#") => image(new).map(of_event).unwrap_or_default(),
        () if starts("sk", "AUDIT#") => image(new).and_then(of_audit).into_iter().collect(),
        () => Vec::new(),
    }
}

fn image<T: DeserializeOwned>(image: &Value) -> Option<T> {
    serde_dynamo::from_item(serde_json::from_value::<serde_dynamo::Item>(image.clone()).ok()?).ok()
}

fn by_route(what: &str, route: &Route, target: &Target) -> String {
    format!(
        "{what}|{}|{}|{}",
        <&str>::from(route.channel),
        target.line().map_or("", |line| &line.country),
        route.provider
    )
}

fn of_dispatch(item: &Value) -> Vec<(Timestamp, String)> {
    let Some((dispatch, receipts)) = image::<Dispatch>(item).zip(image::<Receipts>(item)) else {
        return Vec::new();
    };
    let states =
        [("sent", dispatch.result.failure.is_none()), ("delivered", receipts.delivered_at.is_some())];
    let held = states.into_iter().filter(|(_, holds)| *holds);
    held.map(|(what, _)| (dispatch.at, by_route(what, &dispatch.result.route, &dispatch.target))).collect()
}

fn of_event(event: Event) -> Vec<(Timestamp, String)> {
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
        (_, reason, _) => {
            let prefix = Prefix::of(&event.target).filter(|_| reason == "prefix");
            vec![Some(format!("refused|{reason}")), prefix.map(|prefix| format!("prefix|{}", prefix.wide))]
        }
    };
    names.into_iter().flatten().map(|name| (event.at, name)).collect()
}

fn of_audit(audit: Audit) -> Option<(Timestamp, String)> {
    let name = match audit.action.as_str() {
        _ if audit.result != "ok" => return None,
        "register" => "registration|started".to_owned(),
        "registration_confirmed" => "registration|finished".to_owned(),
        action => format!("sign_in|{}", action.strip_prefix("sign_in_")?),
    };
    Some((audit.at, name))
}
