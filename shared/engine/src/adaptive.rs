//! The adaptive guard at work: judge a paid send by its network's and its country's counts, and count it.

use futures_util::future::join_all;
use rules::Error;
use rules::adaptive::{Counts, Doubt, Evidence, Place, Watched};
use rules::challenge::Lane;
use rules::error::Block;
use rules::history::Human;
use rules::owner::Quota;
use rules::time::Timestamp;
use runtime::log::{self, Metric};
use runtime::settings::Adaptive;
use runtime::{Runtime, random};
use serde_json::json;
use store::{Key, Store, places};

use crate::{Request, guard, webhook};

/// Past this many sends in half an hour, one request in `SAMPLED` counts for all, so that a country's item stays cool.
const BUSY_FROM: i64 = 5000;
const SAMPLED: u32 = 16;

pub(crate) struct AdaptiveGuard<'a> {
    runtime: &'a Runtime,
    store: &'a Store,
    request: &'a Request,
    country: &'a str,
    /// A known device or a member is counted, and never doubted.
    is_exempt: bool,
    now: Timestamp,
}

impl<'a> AdaptiveGuard<'a> {
    /// `None` if it is off, or the send costs nothing.
    pub fn new(
        runtime: &'a Runtime,
        store: &'a Store,
        request: &'a Request,
        quota: Quota,
        now: Timestamp,
    ) -> Option<Self> {
        let country = guard::paid_country(runtime, &request.target)
            .filter(|_| runtime.settings.guard.adaptive != Adaptive::Off)?;
        let is_exempt = request.is_signed_in || !matches!(quota, Quota::Lane(Lane::Public));
        Some(Self { runtime, store, request, country, is_exempt, now })
    }

    /// `None` if the counts cannot be read.
    pub async fn read(&self) -> Option<Evidence> {
        let settings = &self.runtime.settings;
        let places: Vec<Place> = [self.place()].into_iter().chain(self.network()).collect();
        let mut counts = self.store.counts_of(&places).await?.into_iter();
        let mut evidence = Evidence {
            country: counts.next()?,
            network: counts.next().unwrap_or_default(),
            new_countries: Counts::default(),
            is_network_trusted: false,
            is_home: settings.default_region.as_deref() == Some(self.country)
                || settings.allowed_countries.as_ref().is_some_and(|all| *all == [self.country]),
            solved_puzzle: settings.turnstile.enabled
                && matches!(self.request.human, Human::Claimed(Some(_))),
        };
        if evidence.is_among_new_countries(self.now) && !self.is_exempt {
            evidence.new_countries = self.store.counts_of(&[Place::NewCountries]).await?.pop()?;
        }
        Some(evidence)
    }

    /// Refuses a send that is doubted, where the settings say so.
    pub async fn judge(&self, evidence: &Evidence) -> Result<(), Error> {
        let doubt = evidence.doubt(self.now).filter(|_| !self.is_exempt);
        let refusal = doubt.and_then(|doubt| self.refusal(doubt));
        log::note_metric(Metric::GuardStopped, refusal.is_some().into());
        log::note_metric(Metric::GuardWatched, (doubt.is_some() && refusal.is_none()).into());
        let Some(doubt) = doubt else { return Ok(()) };
        self.report(doubt, refusal.as_ref(), &evidence.country).await;
        refusal.map_or(Ok(()), Err)
    }

    /// Counts a send that `judge` has passed, and judges it again if parallel ones have got in first.
    pub async fn count(&self, read: &Evidence) -> Result<Watched, Error> {
        let is_new = read.is_among_new_countries(self.now) && !self.is_exempt;
        let places = [
            (Some(self.place()), &read.country),
            (self.network(), &read.network),
            (is_new.then_some(Place::NewCountries), &read.new_countries),
        ];
        let counted = places.iter().map(|(place, counts)| async move {
            self.count_in(
                place.as_ref()?,
                counts,
                place.as_ref()?.buckets_of_send(self.now, read.solved_puzzle),
            )
            .await
        });
        let mut before = join_all(counted)
            .await
            .into_iter()
            .zip(&places)
            .map(|(fresh, (_, read))| fresh.unwrap_or_else(|| (*read).clone()));
        let mut next = || before.next().unwrap_or_default();
        let latest = Evidence { country: next(), network: next(), new_countries: next(), ..*read };
        let watched = Watched {
            places: places.iter().filter_map(|(place, _)| place.clone()).collect(),
            at: self.now,
            solved_puzzle: read.solved_puzzle,
        };
        if read.doubt(self.now).is_none()
            && let Err(error) = self.judge(&latest).await
        {
            self.store.give_back(places::refunds(&watched).collect()).await;
            return Err(error);
        }
        Ok(watched)
    }

    async fn count_in(&self, place: &Place, read: &Counts, buckets: Vec<String>) -> Option<Counts> {
        let by = if read.recent_sends(self.now) > BUSY_FROM { SAMPLED } else { 1 };
        if random::below(by) > 0 {
            return None;
        }
        self.store.count_in(place, read, &buckets, by.into(), self.now).await
    }

    fn refusal(&self, doubt: Doubt) -> Option<Error> {
        let settings = &self.runtime.settings;
        match (&self.request.human, doubt) {
            _ if settings.guard.adaptive != Adaptive::Block => None,
            (Human::Claimed(None), _) if settings.turnstile.enabled => Some(Error::CaptchaRequired),
            (_, Doubt::Surge) => None,
            _ => Some(Error::Blocked(Block::Unusual)),
        }
    }

    /// For the console and, once an hour for a country, the webhook.
    async fn report(&self, doubt: Doubt, refusal: Option<&Error>, country: &Counts) {
        let (Self { runtime, store, now, .. }, reason) = (self, <&str>::from(doubt));
        let action = match refusal {
            None => "watch",
            Some(Error::CaptchaRequired) => "captcha",
            Some(_) => "block",
        };
        let record = self.request.event(None).ending(&format!("guard_{action}_{reason}"), *now);
        store.record_refused(&record).await.unwrap_or_else(log::note_fault);
        if doubt == Doubt::Surge && refusal.is_some() {
            self.count_in(&self.place(), country, vec![Place::bucket_of_puzzle(*now)]).await;
        }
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
