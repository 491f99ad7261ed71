//! The routes that one code tries, in order.
//!
//! A process keeps a country's counts for a minute, and then has them read in a batch that the send makes anyway.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rules::challenge::{Purpose, SentBy};
use rules::history::{Failure, ProviderResult, Route, Trial};
use rules::route_counts::RouteCounts;
use rules::routing::{self, Offer};
use rules::target::{Channel, Target};
use rules::target_state::TargetState;
use rules::time::{MINUTE, Timestamp};
use runtime::settings::{Context, Strategy};
use runtime::{Runtime, log, random};
use store::{Items, Key, Store, routes, targets};

use crate::sender::Sender;

/// Country → its counts, and when this process read them.
#[derive(Default)]
pub(crate) struct KnownRoutes(Mutex<HashMap<String, (Timestamp, Arc<RouteCounts>)>>);

/// What decides which routes a code may take.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub target: &'a Target,
    pub policy: &'a Context,
    pub channel: Channel,
    pub is_auto: bool,
    pub has_bind: bool,
}

pub(crate) struct RouteChoice<'a> {
    runtime: &'a Runtime,
    sender: &'a dyn Sender,
    known: &'a KnownRoutes,
    /// `None` where the listed order holds.
    country: Option<&'a str>,
    is_stale: bool,
    chosen: Vec<Route>,
    fallback: Vec<Route>,
    draw: f64,
}

/// Call it with a send's tries when none took the code.
pub(crate) async fn remember_if_barred(
    runtime: &Runtime,
    store: &Store,
    target: &Target,
    results: &[ProviderResult],
) {
    if let Some(last) = results.last().filter(|last| last.failure.as_ref().is_some_and(Failure::is_final)) {
        remember_barred(runtime, store, target, &last.route).await;
    }
}

/// In the listed order, the next send meets the same route anyway.
pub(crate) async fn remember_barred(runtime: &Runtime, store: &Store, target: &Target, by: &Route) {
    if runtime.settings.routing.strategy == Strategy::Learned && target.is_phone() {
        store
            .write(targets::mark_barred(target, by, runtime.now()))
            .await
            .map(drop)
            .unwrap_or_else(log::note_fault);
    }
}

impl KnownRoutes {
    fn all(&self) -> MutexGuard<'_, HashMap<String, (Timestamp, Arc<RouteCounts>)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<'a> Wanted<'a> {
    pub fn of(purpose: &'a Purpose, policy: &'a Context, channel: Channel, is_auto: bool) -> Self {
        Self { target: &purpose.target, policy, channel, is_auto, has_bind: purpose.bind.is_some() }
    }
}

impl<'a> RouteChoice<'a> {
    pub fn new(
        runtime: &'a Runtime,
        sender: &'a dyn Sender,
        known: &'a KnownRoutes,
        wanted: &Wanted<'a>,
    ) -> Self {
        let (settings, Wanted { target, policy, channel, is_auto, has_bind }) = (&runtime.settings, *wanted);
        let channels = if is_auto { settings.auto_channels(target, policy, has_bind) } else { vec![channel] };
        // Many people are not on Telegram, so it never stands alone.
        let fallback = policy.fallback_channel.or((channels == [Channel::Telegram]).then_some(Channel::Sms));
        let fallback = fallback.filter(|it| {
            !channels.contains(it)
                && settings.serves(target, *it, policy)
                && settings.allows_line(target, *it)
        });
        let is_learned = settings.routing.strategy == Strategy::Learned;
        let country = target.line().map(|line| line.country.as_str()).filter(|_| is_learned);
        let is_recent =
            |country| known.all().get(country).is_some_and(|(at, _)| runtime.now() < at.plus(MINUTE));
        Self {
            runtime,
            sender,
            known,
            country,
            is_stale: country.is_some_and(|country| !is_recent(country)),
            chosen: channels.into_iter().flat_map(|channel| sender.routes(target, channel)).collect(),
            fallback: fallback.map(|channel| sender.routes(target, channel)).unwrap_or_default(),
            draw: if is_learned { random::fraction() } else { 1.0 },
        }
    }

    /// What `keep` needs to have been read.
    pub fn key(&self) -> Option<Key> {
        self.country.filter(|_| self.is_stale).map(routes::key)
    }

    /// Counts that cannot be read hold no code up: the last that could be are used, or else the prices alone.
    pub fn keep(&self, read: &Items) {
        let (Some(country), now) = (self.country.filter(|_| self.is_stale), self.runtime.now()) else {
            return;
        };
        match routes::counts(read, country, now) {
            Ok(counts) => drop(self.known.all().insert(country.to_owned(), (now, Arc::new(counts)))),
            Err(fault) => log::note_fault(fault),
        }
    }

    /// Whether the order of a resend depends on the routes of the sends before it.
    pub fn is_learned(&self) -> bool {
        self.country.is_some()
    }

    /// For a challenge's first send, with what routing will learn from it.
    pub fn first(&self, state: &TargetState) -> (Vec<Route>, Option<Trial>) {
        if state.barring_route(self.runtime.now()).is_some() {
            return (self.after(None, state), None);
        }
        let chosen = self.ordered(&self.chosen, Some(self.draw));
        let trial = self.country.and_then(|_| routing::trial(&chosen));
        ([chosen, self.ordered(&self.fallback, None)].concat(), trial)
    }

    /// For a resend or a reroute. A route that has barred the target goes first, so that no other gets round it.
    pub fn after(&self, before: Option<&SentBy>, state: &TargetState) -> Vec<Route> {
        let sends = before.filter(|_| self.is_learned()).into_iter().flat_map(SentBy::sends);
        let used = Vec::from_iter(sends.map(|(_, route)| route.clone()));
        let mut routes =
            routing::after(&used, self.ordered(&self.chosen, None), self.ordered(&self.fallback, None));
        let barring = state.barring_route(self.runtime.now()).filter(|it| self.chosen.contains(it));
        routes.sort_by_key(|route| Some(route) != barring);
        routes
    }

    /// Those that keep failing in this process come last.
    fn ordered(&self, listed: &[Route], draw: Option<f64>) -> Vec<Route> {
        let mut routes = match self.country.filter(|_| listed.len() > 1) {
            None => listed.to_vec(),
            Some(country) => {
                let prices = &self.runtime.settings.prices;
                let offer = |route: &Route| Offer { route: route.clone(), price: prices.of(route, country) };
                let counts = self.known.all().get(country).map(|(_, it)| it.clone()).unwrap_or_default();
                routing::order(&Vec::from_iter(listed.iter().map(offer)), &counts, draw, self.runtime.now())
            }
        };
        routes.sort_by_key(|route| self.sender.is_resting(route));
        routes
    }
}
