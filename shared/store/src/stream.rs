//! What the table's stream tells of, and adding it up with one write for each item that a batch touches.

use std::collections::{BTreeMap, HashMap};

use futures_util::{StreamExt, stream};
use rules::adaptive::ToCount;
use rules::digest::short_fingerprint;
use rules::history::{Audit, Dispatch, Event, Receipts};
use rules::target::Target;
use rules::time::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::refusals::Refusals;
use crate::{Key, OnRepeat, Store, StoreError, Write, decode, places};

/// An expression holds 4 kB at most.
const ADDED_AT_ONCE: usize = 200;
const WRITES_AT_ONCE: usize = 25;

/// Something that happened once, however often the stream brings it.
pub enum Fact {
    Event(Event),
    Audit(Audit),
    Sent(Dispatch),
    Delivered(Dispatch),
    Refunded(Dispatch),
    /// A refusal that has no record of its own.
    Unrecorded {
        at: Timestamp,
        charts: Vec<String>,
    },
}

impl Fact {
    /// What a request left for the worker to count, with its target and its time.
    pub fn to_count(&self) -> Option<(&ToCount, &Target, Timestamp)> {
        match self {
            Self::Event(event) => Some((event.to_count.as_ref()?, &event.target, event.at)),
            Self::Sent(Dispatch { request: Some(request), target, .. }) => {
                Some((request.to_count.as_ref()?, target, request.at))
            }
            _ => None,
        }
    }

    pub(crate) fn at(&self) -> Timestamp {
        match self {
            Self::Event(Event { at, .. }) | Self::Audit(Audit { at, .. }) | Self::Unrecorded { at, .. } => {
                *at
            }
            Self::Sent(dispatch) | Self::Delivered(dispatch) | Self::Refunded(dispatch) => dispatch.at,
        }
    }
}

/// The facts in one record's change, each with an id that is the same whenever that record comes.
pub(crate) fn facts(change: &Value) -> Vec<(String, Fact)> {
    let [partition, sort] = ["pk", "sk"].map(|key| change["Keys"][key]["S"].as_str().unwrap_or_default());
    let (old, new) = (&change["OldImage"], &change["NewImage"]);
    if sort.starts_with("REFUSED#") {
        let unrecorded = image(new).filter(Refusals::is_past_allowance).map(|Refusals { count, latest }| {
            let id = short_fingerprint(&[partition, sort, &count.to_string()]);
            (id, Fact::Unrecorded { at: latest.at, charts: latest.charts })
        });
        return Vec::from_iter(unrecorded);
    }
    let named: Vec<(&str, Fact)> = match () {
        // A receipt and its dispatch come in either order, so each fact counts when it first holds.
        () if partition.starts_with("DISPATCH#") => {
            let known: Vec<&str> = of_dispatch(old).into_iter().map(|(what, _)| what).collect();
            of_dispatch(new).into_iter().filter(|(what, _)| !known.contains(what)).collect()
        }
        () if !old.is_null() => Vec::new(),
        () if sort.starts_with("EVENT#") => Vec::from_iter(image(new).map(|it| ("", Fact::Event(it)))),
        () if sort.starts_with("AUDIT#") => Vec::from_iter(image(new).map(|it| ("", Fact::Audit(it)))),
        () => Vec::new(),
    };
    let id = |what| short_fingerprint(&[partition, sort, what]);
    named.into_iter().map(|(what, fact)| (id(what), fact)).collect()
}

fn of_dispatch(item: &Value) -> Vec<(&'static str, Fact)> {
    let Some((dispatch, receipts)) = image::<Dispatch>(item).zip(image::<Receipts>(item)) else {
        return Vec::new();
    };
    let sent = dispatch.result.failure.is_none().then(|| ("sent", Fact::Sent(dispatch.clone())));
    let refunded = receipts.refunded_at.map(|_| ("refunded", Fact::Refunded(dispatch.clone())));
    let delivered = receipts.delivered_at.map(|_| ("delivered", Fact::Delivered(dispatch)));
    [sent, delivered, refunded].into_iter().flatten().collect()
}

pub(crate) fn image<T: DeserializeOwned>(image: &Value) -> Option<T> {
    decode(serde_json::from_value::<serde_dynamo::Item>(image.clone()).ok()?.into()).ok()
}

/// Item → how long it is kept, and what to add to each of its attributes.
#[derive(Default)]
pub struct Additions(HashMap<Key, (Timestamp, BTreeMap<String, i64>)>);

impl Additions {
    pub(crate) fn add(&mut self, key: Key, name: String, by: i64, kept_until: Timestamp) {
        let (until, counts) = self.0.entry(key).or_default();
        *until = kept_until.max(*until);
        *counts.entry(name).or_default() += by;
    }
}

impl Store {
    /// Some of these loosen a limit, so none is repeated once it may have applied.
    pub async fn add_up(&self, additions: Additions, now: Timestamp) -> Result<(), StoreError> {
        let mut writes = Vec::new();
        for (key, (until, counts)) in additions.0 {
            for some in Vec::from_iter(counts).chunks(ADDED_AT_ONCE) {
                let write = Write::update(key.clone()).kept_until(until);
                writes.push(some.iter().enumerate().fold(write, |write, (n, (name, count))| {
                    write
                        .add(format!("#n{n} :n{n}"), OnRepeat::NotRepeated)
                        .name(&format!("#n{n}"), name)
                        .value(&format!(":n{n}"), count)
                }));
            }
        }
        let calls: Vec<_> = writes.into_iter().map(|write| self.add_and_tidy(write, now)).collect();
        let outcomes: Vec<_> = stream::iter(calls).buffer_unordered(WRITES_AT_ONCE).collect().await;
        outcomes.into_iter().collect()
    }

    async fn add_and_tidy(&self, write: Write, now: Timestamp) -> Result<(), StoreError> {
        let key = write.key().clone();
        let (Ok(stored) | Err(stored)) = self.update(write).await?;
        let Some(tidy) = places::tidy(&stored, &key, now) else { return Ok(()) };
        self.write(tidy).await.map(drop)
    }
}
