//! The order in which a code tries its routes: the cheapest of those that convert about as well as the best.

use crate::history::{Route, Trial};
use crate::route_counts::{Record, RouteCounts};
use crate::time::Timestamp;

/// Of the best route's conversion, the share that a cheaper route must reach, and the share that any other must.
const IF_CHEAPER: f64 = 0.85;
const IF_NO_CHEAPER: f64 = 0.97;
/// An untried route is taken to convert this well, on the strength of so many people.
const ASSUMED_CONVERSION: f64 = 0.85;
const ASSUMED_PEOPLE: f64 = 4.0;
/// So that a route is not judged by its first miss.
const FORGIVEN: f64 = 2.0;
/// The benefit of the doubt, in standard errors.
const DOUBT: f64 = 1.3;
const COLLAPSED_BELOW: f64 = 0.4;
/// The share of first sends that tries the other routes. A dearer route gets less, as its price is higher.
const EXPLORED: f64 = 0.05;
const LEAST_OF_EXPLORED: f64 = 0.1;
/// Silence may be a pumper's doing, so a silent route that would otherwise lead keeps this share.
const KEPT_WHILE_SILENT: f64 = 0.2;

pub struct Offer {
    pub route: Route,
    pub price: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Good,
    Silent,
    Poor,
}

struct Ranked<'a> {
    route: &'a Route,
    price: f64,
    conversion: f64,
    standing: Standing,
}

impl Record {
    /// Of the people who finished after this route's code was sent, the share that needed no other route.
    fn conversion(&self) -> f64 {
        (self.entered + ASSUMED_CONVERSION * ASSUMED_PEOPLE) / (self.entered + self.rescued + ASSUMED_PEOPLE)
    }

    /// The upper end of Wilson's interval.
    fn conversion_at_best(&self) -> f64 {
        let people = self.entered + self.rescued + FORGIVEN;
        let (share, spread) = ((self.entered + FORGIVEN) / people, DOUBT * DOUBT / people);
        (share + spread / 2.0 + (spread * (share * (1.0 - share) + spread / 4.0)).sqrt()) / (1.0 + spread)
    }

    /// How many people finish when it leads, beside the average of 1. This shows those who leave with no resend.
    /// A pumper makes it noisy, so these bounds of a Poisson count are twice as wide.
    fn finishing_at_best(&self) -> f64 {
        ((self.finished + 1.0).sqrt() + DOUBT).powi(2) / self.expected
    }

    fn finishing_at_worst(&self) -> f64 {
        (self.finished.sqrt() - DOUBT).max(0.0).powi(2) / self.expected.max(1.0)
    }
}

/// Names a choice by the initials of its channels. Only sends that had the same choice are compared.
pub fn choice_of<'a>(routes: impl IntoIterator<Item = &'a Route>) -> String {
    let mut initials = Vec::from_iter(routes.into_iter().map(|route| route.channel.initial()));
    initials.sort_unstable();
    initials.dedup();
    initials.into_iter().collect()
}

/// What a first send that tries `routes` in this order will teach.
pub fn trial(routes: &[Route]) -> Option<Trial> {
    Some(Trial { among: choice_of(routes), lead: routes.first()?.key() })
}

/// `offers` are in the listed order, which breaks ties. With `draw`, uniform from 0 to 1, another route may lead.
pub fn order(offers: &[Offer], counts: &RouteCounts, draw: Option<f64>, now: Timestamp) -> Vec<Route> {
    let mut ranked = ranked(offers, counts, now);
    if let Some(place) = draw.and_then(|draw| explored(&ranked, draw)) {
        ranked[..=place].rotate_right(1);
    }
    ranked.into_iter().map(|it| it.route.clone()).collect()
}

/// The order for a resend. The route that was `used` last goes last, and `fallback` stays behind the others.
pub fn after(used: &[Route], chosen: Vec<Route>, fallback: Vec<Route>) -> Vec<Route> {
    let mut routes = [chosen, fallback.clone()].concat();
    routes.sort_by_key(|route| {
        (used.last() == Some(route), fallback.contains(route), used.iter().rposition(|it| it == route))
    });
    routes
}

pub fn has_collapsed(route: &Route, counts: &RouteCounts, now: Timestamp) -> bool {
    let record = counts.record(route, &choice_of([route]), now);
    record.is_silent || record.conversion_at_best() < COLLAPSED_BELOW
}

fn ranked<'a>(offers: &'a [Offer], counts: &RouteCounts, now: Timestamp) -> Vec<Ranked<'a>> {
    let among = choice_of(offers.iter().map(|offer| &offer.route));
    // A route with no price is taken to be as dear as any.
    let dearest = offers.iter().filter_map(|offer| offer.price).fold(0.0, f64::max);
    let measured: Vec<(&Route, f64, Record)> = offers
        .iter()
        .map(|it| (&it.route, it.price.unwrap_or(dearest), counts.record(&it.route, &among, now)))
        .collect();
    let standing = |price: f64, record: &Record| {
        let is_outdone = measured.iter().any(|(_, other_price, other)| {
            let share = if price < *other_price { IF_CHEAPER } else { IF_NO_CHEAPER };
            !other.is_silent
                && (record.conversion_at_best() < share * other.conversion()
                    || record.finishing_at_best() < share * other.finishing_at_worst().max(1.0))
        });
        match (is_outdone, record.is_silent) {
            (true, _) => Standing::Poor,
            (false, true) => Standing::Silent,
            (false, false) => Standing::Good,
        }
    };
    let mut ranked = Vec::from_iter(measured.iter().map(|(route, price, record)| Ranked {
        route,
        price: *price,
        conversion: record.conversion(),
        standing: standing(*price, record),
    }));
    let cost = |it: &Ranked| if it.standing == Standing::Poor { 1.0 } else { it.price } / it.conversion;
    ranked.sort_by(|one, other| one.standing.cmp(&other.standing).then(cost(one).total_cmp(&cost(other))));
    ranked
}

/// The place of the route that takes the lead this once.
fn explored(ranked: &[Ranked], mut draw: f64) -> Option<usize> {
    let (lead, others) = ranked.split_first()?;
    let share = |other: &Ranked| match (other.price > lead.price, other.standing) {
        (true, _) => EXPLORED * (lead.price / other.price).max(LEAST_OF_EXPLORED),
        (false, Standing::Silent) => KEPT_WHILE_SILENT,
        (false, _) => EXPLORED,
    };
    let place = others.iter().position(|other| {
        draw -= share(other) / others.len() as f64;
        draw < 0.0
    });
    Some(place? + 1)
}
