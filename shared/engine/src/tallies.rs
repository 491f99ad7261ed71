//! The counting that can wait for the worker: the charts, and the verified codes that speak for a sender.

use std::sync::Arc;

use rules::history::Event;
use rules::pumping::Prefix;
use runtime::Runtime;
use serde_json::Value;
use store::stream::{Additions, Fact};
use store::{Store, StoreError, counters, places, ranges, statistics};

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
        for fact in &facts {
            let Fact::Event(Event { verification: Some(verification), target, at, .. }) = fact else {
                continue;
            };
            if let Some(range) = Prefix::of(target).filter(|_| verification.for_range) {
                ranges::count_verified(&mut additions, &range, *at);
            }
            verification
                .watched
                .iter()
                .for_each(|watched| places::count_verified(&mut additions, watched, *at));
            for count in &verification.credits {
                counters::credit(&mut additions, count, &self.runtime.settings.limits.per_ip, *at);
            }
        }
        self.store.add_up(additions).await
    }
}
