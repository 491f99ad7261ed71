//! The worker's part in routing: it counts first sends and how they ended, and says when a route has collapsed.

use std::collections::{BTreeMap, BTreeSet};

use rules::history::{Dispatch, Event, Route};
use rules::time::Timestamp;
use rules::{route_counts, routing};
use runtime::Runtime;
use runtime::log::{self, Metric};
use serde_json::json;
use store::stream::{Additions, Fact};
use store::{Store, StoreError, routes};

use crate::webhook;

/// Country → the routes that a batch has news of.
pub(crate) struct RouteWatch<'a>(BTreeMap<&'a str, BTreeSet<&'a Route>>);

impl<'a> RouteWatch<'a> {
    pub fn count(additions: &mut Additions, facts: &'a [Fact], now: Timestamp) -> Self {
        let mut news = BTreeMap::<_, BTreeSet<_>>::new();
        for (country, route, names) in facts.iter().filter_map(counted) {
            routes::count(additions, country, names, now);
            news.entry(country).or_default().insert(route);
        }
        Self(news)
    }

    /// For after the counts have been added.
    pub async fn review(self, runtime: &Runtime, store: &Store) -> Result<(), StoreError> {
        for (country, in_the_news) in self.0 {
            let (read, now) = (store.read([routes::key(country)]).await?, runtime.now());
            let counts = routes::counts(&read, country, now)?;
            for route in in_the_news {
                if routing::has_collapsed(route, &counts, now)
                    && store.may_announce_collapse(&read, country, route, now).await
                {
                    log::logged("", "routing", announce(runtime, store, country, route), |()| "collapsed")
                        .await;
                }
            }
            if let Some(tidy) = routes::tidy(&read, country, &counts) {
                store.write(tidy).await.map(drop)?;
            }
        }
        Ok(())
    }
}

fn counted(fact: &Fact) -> Option<(&str, &Route, [String; 2])> {
    let (target, route, names) = match fact {
        Fact::Sent(Dispatch { request: Some(request), result, target, .. }) => (
            target,
            &result.route,
            route_counts::names_of_send(request.trial.as_ref()?, &result.route, request.at),
        ),
        Fact::Event(Event { verification: Some(verification), target, .. }) => {
            let end = verification.trial.as_ref()?;
            (target, &end.first, route_counts::names_of_end(end))
        }
        _ => return None,
    };
    Some((&target.line()?.country, route, names))
}

async fn announce(runtime: &Runtime, store: &Store, country: &str, route: &Route) {
    log::note_metric(Metric::RouteCollapsed, 1);
    log::note_country(country);
    log::note_route(route);
    let data = json!({"country": country, "channel": route.channel, "provider": route.provider});
    if let Some(event) = webhook::event(runtime, &routes::key(country), "route.collapsed", data) {
        store.transact(vec![event]).await.map(drop).unwrap_or_else(log::note_fault);
    }
}
