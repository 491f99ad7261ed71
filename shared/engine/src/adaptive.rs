//! The adaptive guard at work: judge a paid send by its network's and its country's counts.
//!
//! An unfamiliar country's allowance is small and must be exact, so the request spends it. The worker counts the rest.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rules::Error;
use rules::adaptive::{Anomaly, Counts, Evidence, Place, SendPlaces, ToCount};
use rules::error::Block;
use rules::history::{Event, Human};
use rules::owner::{Lane, Quota};
use rules::time::Timestamp;
use runtime::Runtime;
use runtime::log::{self, Metric};
use runtime::settings::Adaptive;
use serde_json::json;
use store::{Decision, Items, Key, Store, Take, places};

use crate::request::Request;
use crate::{guard, webhook};

const REMEMBERED_SECONDS: u32 = 5;

/// The counts of busy countries, as this process last read them. Otherwise every request would read one item.
#[derive(Default)]
pub(crate) struct BusyCountries(Mutex<HashMap<String, (Timestamp, Counts)>>);

pub(crate) struct AdaptiveGuard<'a> {
    runtime: &'a Runtime,
    store: &'a Store,
    request: &'a Request,
    busy: &'a BusyCountries,
    country: &'a str,
    remembered: Option<Counts>,
    /// A known device or a member is counted, and never refused.
    is_exempt: bool,
    now: Timestamp,
}

impl BusyCountries {
    fn get(&self, country: &str, now: Timestamp) -> Option<Counts> {
        let is_recent = |at: Timestamp| now < at.plus(REMEMBERED_SECONDS);
        self.all().get(country).filter(|(at, _)| is_recent(*at)).map(|(_, counts)| counts.clone())
    }

    fn all(&self) -> MutexGuard<'_, HashMap<String, (Timestamp, Counts)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<'a> AdaptiveGuard<'a> {
    /// `None` if it is off, the send costs nothing, or nobody will say that its code was entered.
    pub fn new(
        runtime: &'a Runtime,
        store: &'a Store,
        busy: &'a BusyCountries,
        request: &'a Request,
        quota: Quota,
        now: Timestamp,
    ) -> Option<Self> {
        let country = guard::paid_country(runtime, &request.target)
            .filter(|_| runtime.settings.guard.adaptive != Adaptive::Off && request.is_reported())?;
        let is_exempt = request.is_signed_in || !matches!(quota, Quota::Lane(Lane::Public));
        Some(Self {
            runtime,
            store,
            request,
            busy,
            country,
            remembered: busy.get(country, now),
            is_exempt,
            now,
        })
    }

    /// What `evidence` needs to have been read.
    pub fn keys(&self) -> Vec<Key> {
        let country = self.remembered.is_none().then(|| self.place());
        country.iter().chain(&self.network()).map(places::key).collect()
    }

    /// `None` if the counts cannot be read.
    pub async fn evidence(&self, read: &Items, is_network_trusted: bool) -> Option<Evidence> {
        let counts = |read: &Items, place: Place| {
            places::counts(read, &places::key(&place)).map_err(log::note_fault).ok()
        };
        let settings = &self.runtime.settings;
        let mut evidence = Evidence {
            country: self.remembered.clone().or_else(|| counts(read, self.place()))?,
            network: self.network().map_or(Some(Counts::default()), |network| counts(read, network))?,
            new_countries: Counts::default(),
            is_network_trusted,
            is_home: settings.default_region.as_deref() == Some(self.country)
                || settings.allowed_countries.as_ref().is_some_and(|all| *all == [self.country]),
            solved_puzzle: settings.turnstile.enabled
                && matches!(self.request.human, Human::Claimed(Some(_))),
        };
        if self.remembered.is_none() && evidence.country.is_busy(self.now) {
            self.busy.all().insert(self.country.to_owned(), (self.now, evidence.country.clone()));
        }
        if evidence.is_among_new_countries(self.now) && !self.is_exempt {
            let read = self.store.read_briefly(vec![places::key(&Place::NewCountries)]).await?;
            evidence.new_countries = counts(&read, Place::NewCountries)?;
        }
        Some(evidence)
    }

    /// Refuses a send that is unusual, where the settings say so.
    pub async fn judge(&self, evidence: &Evidence) -> Result<(), Error> {
        self.act_on(evidence.anomaly(self.now).filter(|_| !self.is_exempt), &evidence.country).await
    }

    /// The places that the request counts the send in, and those that the worker does.
    pub fn places(&self, evidence: &Evidence) -> (SendPlaces, SendPlaces) {
        let (mut exact, mut later) = (Vec::new(), Vec::from_iter(self.network()));
        if evidence.is_familiar(self.now) { &mut later } else { &mut exact }.push(self.place());
        exact.extend(
            (evidence.is_among_new_countries(self.now) && !self.is_exempt).then_some(Place::NewCountries),
        );
        let of = |places| SendPlaces { places, at: self.now, solved_puzzle: evidence.solved_puzzle };
        (of(exact), of(later))
    }

    /// Counts the send in one of the `exact` places, unless parallel requests have spent its allowance.
    pub fn take(&'a self, evidence: &'a Evidence, exact: &'a SendPlaces, place: &'a Place) -> Take<'a> {
        let (anomaly, read) = match place {
            Place::NewCountries => (Anomaly::NewCountries, &evidence.new_countries),
            _ => (Anomaly::NewCountry, &evidence.country),
        };
        let is_held_to_it = !self.is_exempt && self.refusal(anomaly).is_some();
        let allowance = evidence.allowance(anomaly, self.now).filter(|_| is_held_to_it).map(|(_, most)| most);
        Box::pin(self.store.change(move |refused| async move {
            let counts = if refused.is_empty() {
                read.clone()
            } else {
                places::counts(&refused, &places::key(place))?
            };
            let room = allowance.map(|most| counts.room(most, self.now));
            if room.is_some_and(|room| room <= 0) {
                self.act_on(Some(anomaly), &evidence.country).await?;
            }
            Ok(Decision::single(places::one_more(place, exact, &counts, room), places::refund(place, exact)))
        }))
    }

    async fn act_on(&self, anomaly: Option<Anomaly>, country: &Counts) -> Result<(), Error> {
        let refusal = anomaly.and_then(|anomaly| self.refusal(anomaly));
        log::note_metric(Metric::GuardStopped, refusal.is_some().into());
        log::note_metric(Metric::GuardWatched, (anomaly.is_some() && refusal.is_none()).into());
        let Some(anomaly) = anomaly else { return Ok(()) };
        self.report(anomaly, refusal.as_ref(), country).await;
        refusal.map_or(Ok(()), Err)
    }

    fn refusal(&self, anomaly: Anomaly) -> Option<Error> {
        let settings = &self.runtime.settings;
        match (&self.request.human, anomaly) {
            _ if settings.guard.adaptive != Adaptive::Block => None,
            (Human::Claimed(None), _) if settings.turnstile.enabled => Some(Error::CaptchaRequired),
            (_, Anomaly::Surge) => None,
            _ => Some(Error::Blocked(Block::Unusual)),
        }
    }

    /// For the console and, once an hour for a country, the webhook.
    async fn report(&self, anomaly: Anomaly, refusal: Option<&Error>, country: &Counts) {
        let (Self { runtime, store, now, .. }, reason) = (self, <&str>::from(anomaly));
        let action = match refusal {
            None => "watch",
            Some(Error::CaptchaRequired) => "captcha",
            Some(_) => "block",
        };
        let to_count =
            (anomaly == Anomaly::Surge && refusal.is_some()).then(|| ToCount::Puzzle(self.place()));
        let record =
            Event { to_count, ..self.request.event(None).ending(&format!("guard_{action}_{reason}"), *now) };
        store.record_refused(&record).await.unwrap_or_else(log::note_fault);
        let data = json!({"action": action, "reason": reason, "country": self.country});
        if let Some(event) = webhook::event(runtime, &Key::new("GUARD", "-"), "guard.acting", data)
            .filter(|_| refusal.is_some())
            && store.may_announce(&self.place(), country, *now).await
        {
            store.transact(vec![event]).await.map(drop).unwrap_or_else(log::note_fault);
        }
    }

    fn place(&self) -> Place {
        Place::Country(self.country.to_owned())
    }

    fn network(&self) -> Option<Place> {
        self.request.caller.ip.map(Place::network_of)
    }
}
