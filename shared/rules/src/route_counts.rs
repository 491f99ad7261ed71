//! What one country's routes have done with first sends, by the five minutes in which each was asked for.
//!
//! A pumper adds sends that nobody enters, and chooses when. So nothing here divides codes entered by codes sent.
//! Each measure compares people who finished, or sends that were drawn for different routes at the same time.

use std::collections::BTreeMap;

use crate::history::{Route, Trial, TrialEnd};
use crate::pumping::period;
use crate::time::{DAY, MINUTE, Timestamp};

/// No count outlives this.
pub const MEMORY: u32 = 7 * DAY;
const PERIOD: u32 = 5 * MINUTE;
const PERIODS_KEPT: usize = 24;
/// Those in which nobody finished are kept apart, so that a pumper cannot push the others out.
const FRUITLESS_PERIODS_KEPT: usize = 12;
/// A count's weight halves once this many more people have finished, and no sooner than in half an hour.
const HALF_LIFE_IN_PEOPLE: f64 = 96.0;
const HALF_LIFE_IN_PERIODS: f64 = 6.0;
const TIME_TO_ENTER: u32 = 2 * MINUTE;
const SILENT_AFTER_SENDS: i64 = 20;
/// How many entered codes a route's own pace must have promised, before their absence means anything.
const SILENT_AFTER_MISSED: i64 = 8;

#[derive(Clone, Copy, Default)]
struct Counts {
    sent: i64,
    entered: i64,
    rescued: i64,
}

/// A route's key → what it carried. A choice and a route's key → the sends for which that route was drawn to lead.
type Period = BTreeMap<String, Counts>;

#[derive(Default)]
pub struct RouteCounts(BTreeMap<i64, Period>);

/// One route's counts, weighted by their age.
#[derive(Default)]
pub struct Record {
    /// People who entered its code.
    pub entered: f64,
    /// People who were sent its code, and finished with another route's.
    pub rescued: f64,
    /// People who finished by any route, after this one was drawn to lead.
    pub finished: f64,
    /// How many would have, if the lead made no difference.
    pub expected: f64,
    /// It keeps taking codes, and none is entered.
    pub is_silent: bool,
}

fn name(at: Timestamp, count: char, subject: &str) -> String {
    format!("{} {count} {subject}", period(at, PERIOD))
}

fn parts(name: &str) -> Option<(i64, &str, &str)> {
    let (period, rest) = name.split_once(' ')?;
    let (count, subject) = rest.split_once(' ')?;
    Some((period.parse().ok()?, count, subject))
}

fn led_by(among: &str, lead: &str) -> String {
    format!("{among}/{lead}")
}

/// The counts that a first send adds to, once `carrier` has taken it.
pub fn names_of_send(trial: &Trial, carrier: &Route, at: Timestamp) -> [String; 2] {
    [name(at, 's', &carrier.key()), name(at, 's', &led_by(&trial.among, &trial.lead))]
}

/// The counts that a right code adds to.
pub fn names_of_end(TrialEnd { trial, at, first, was_rescued }: &TrialEnd) -> [String; 2] {
    let count = if *was_rescued { 'r' } else { 'e' };
    [name(*at, count, &first.key()), name(*at, 'e', &led_by(&trial.among, &trial.lead))]
}

fn total(period: &Period, is_wanted: impl Fn(&str) -> bool) -> Counts {
    let wanted = period.iter().filter(|(subject, _)| is_wanted(subject));
    wanted.fold(Counts::default(), |sum, (_, more)| Counts {
        sent: sum.sent + more.sent,
        entered: sum.entered + more.entered,
        rescued: sum.rescued + more.rescued,
    })
}

fn finished(period: &Period) -> i64 {
    total(period, |subject| subject.contains('/')).entered
}

impl RouteCounts {
    /// Leaves out what is too old, and any name that is no count's.
    pub fn of<'a>(stored: impl IntoIterator<Item = (&'a str, i64)>, now: Timestamp) -> Self {
        let mut periods = BTreeMap::<i64, Period>::new();
        for (name, value) in stored {
            let Some((at, count, subject)) = parts(name) else { continue };
            let counts = periods.entry(at).or_default().entry(subject.to_owned()).or_default();
            match count {
                "s" => counts.sent = value,
                "e" => counts.entered = value,
                "r" => counts.rescued = value,
                _ => {}
            }
        }
        let recent = periods.split_off(&period(now.minus(MEMORY), PERIOD));
        let (fruitful, fruitless): (Vec<_>, Vec<_>) =
            recent.into_iter().rev().partition(|(_, period)| finished(period) > 0);
        let fruitless = fruitless.into_iter().take(FRUITLESS_PERIODS_KEPT);
        Self(fruitful.into_iter().take(PERIODS_KEPT).chain(fruitless).collect())
    }

    /// Whether `name` is of a count that `of` left out.
    pub fn has_dropped(&self, name: &str) -> bool {
        parts(name).is_some_and(|(at, ..)| !self.0.contains_key(&at))
    }

    /// `among` names the choice that the route is part of.
    pub fn record(&self, route: &Route, among: &str, now: Timestamp) -> Record {
        let (key, choice) = (route.key(), led_by(among, ""));
        let lead = led_by(among, &key);
        let mut record = Record { is_silent: self.is_silent(&key, now), ..Record::default() };
        let mut weight = 1.0;
        for period in self.0.values().rev() {
            let [carried, led] = [&key, &lead].map(|it| period.get(it).copied().unwrap_or_default());
            let all = total(period, |subject| subject.starts_with(&choice));
            record.entered += weight * carried.entered as f64;
            record.rescued += weight * carried.rescued as f64;
            record.finished += weight * led.entered as f64;
            record.expected += weight * (all.entered * led.sent) as f64 / all.sent.max(1) as f64;
            let half_lives = (finished(period) as f64 / HALF_LIFE_IN_PEOPLE).min(1.0 / HALF_LIFE_IN_PERIODS);
            weight *= 0.5_f64.powf(half_lives);
        }
        record
    }

    fn is_silent(&self, key: &str, now: Timestamp) -> bool {
        let too_new = period(now.minus(TIME_TO_ENTER), PERIOD);
        let own = self.0.iter().filter_map(|(at, period)| Some((*at, period.get(key)?)));
        let mut fruitful = own.clone().filter(|(_, counts)| counts.entered > 0).map(|(at, _)| at);
        let first = fruitful.next();
        let last = fruitful.next_back().or(first);
        let since = own.clone().filter(|(at, _)| Some(*at) > last && *at < too_new);
        let entered: i64 = own.map(|(_, counts)| counts.entered).sum();
        // People stop coming at night, and a pumper does not.
        let is_overdue = |(first, last): (i64, i64)| {
            entered >= SILENT_AFTER_MISSED
                && entered * (too_new - last - 1) >= SILENT_AFTER_MISSED * (last - first + 1)
        };
        since.map(|(_, counts)| counts.sent).sum::<i64>() >= SILENT_AFTER_SENDS
            && first.zip(last).is_none_or(is_overdue)
    }
}
