//! The counting that can wait for the worker: the charts, and the sends and verified codes of ranges, places and routes.

use std::sync::Arc;

use rules::adaptive::ToCount;
use rules::history::Event;
use rules::pumping::Prefix;
use runtime::Runtime;
use runtime::settings::RELAYED;
use serde_json::Value;
use store::stream::{Additions, Fact};
use store::{Store, StoreError, counters, places, ranges, relays, statistics};

use crate::route_watch::RouteWatch;

pub struct Tallies {
    runtime: Arc<Runtime>,
    store: Store,
}

impl Tallies {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime) }
    }

    /// Counts what a batch of stream records tells of, once.
    pub async fn count(&self, records: &[Value]) -> Result<(), StoreError> {
        let (facts, mut additions) = (self.store.new_facts(records).await?, Additions::default());
        statistics::count(&mut additions, &facts);
        for (to_count, target, at) in facts.iter().filter_map(Fact::to_count) {
            match to_count {
                ToCount::Send { range, places } => {
                    if let Some(range) = Prefix::of(target).filter(|_| *range) {
                        ranges::count_sent(&mut additions, &range, at);
                    }
                    places.iter().for_each(|send| places::count_sent(&mut additions, send));
                }
                ToCount::Puzzle(country) => places::count_puzzle(&mut additions, country, at),
            }
        }
        for fact in &facts {
            let Fact::Event(Event { verification: Some(verification), target, context, at, .. }) = fact
            else {
                continue;
            };
            if context == RELAYED {
                relays::count_report(&mut additions, *at);
            }
            if let Some(range) = Prefix::of(target).filter(|_| verification.for_range) {
                ranges::count_verified(&mut additions, &range, *at);
            }
            verification.places.iter().for_each(|send| places::count_verified(&mut additions, send, *at));
            for count in &verification.credits {
                counters::credit(&mut additions, count, &self.runtime.settings.limits.per_ip, *at);
            }
        }
        let routes = RouteWatch::count(&mut additions, &facts, self.runtime.now());
        self.store.add_up(additions, self.runtime.now()).await?;
        routes.review(&self.runtime, &self.store).await
    }
}
