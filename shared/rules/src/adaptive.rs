//! The adaptive guard's rules: how many unverified sends are usual for a network, and for a country.
//!
//! A pumper is paid for messages whether or not their codes come back, and mostly cannot read them.
//! So each place has an allowance of unverified sends, which only verified codes raise.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use crate::time::{DAY, HOUR, MINUTE, Timestamp};

const NETWORK_ALLOWANCE: i64 = 40;
const NEW_COUNTRY_ALLOWANCE: i64 = 30;
const NEW_COUNTRIES_ALLOWANCE: i64 = 120;
const SURGE_ALLOWANCE: i64 = 30;
const FOR_EACH_VERIFIED: i64 = 2;
/// Where few people finish as a rule, a verified code may earn up to this many.
const MOST_FOR_EACH_VERIFIED: i64 = 4;
/// Verified codes in a week that make a country familiar.
const FAMILIAR_FROM: i64 = 20;
/// A solved puzzle can be bought, so it multiplies an allowance and does not lift it.
const WITH_PUZZLE: i64 = 5;
/// Sends in half an hour.
const BUSY_FROM: i64 = 1000;
const TIME_TO_VERIFY: u32 = 2 * MINUTE;

/// No count outlives this.
pub const MEMORY: u32 = 8 * DAY;
pub const TRUSTED_UNTIL: &str = "trustedUntil";

/// A rolling count of sends and of verified codes. A bucket's name is a letter and the minute at which it lapses.
#[derive(Clone, Copy)]
struct Series {
    sent: char,
    verified: char,
    grain: u32,
    span: u32,
}

const RECENT: Series = Series { sent: 'a', verified: 'b', grain: 2 * MINUTE, span: 30 * MINUTE };
const TODAY: Series = Series { sent: 'c', verified: 'd', grain: 3 * HOUR, span: DAY };
const WEEK: Series = Series { sent: 'e', verified: 'f', grain: DAY, span: 7 * DAY };

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Place {
    #[serde(rename = "n")]
    Network(String),
    #[serde(rename = "c")]
    Country(String),
    /// All the countries that have verified nothing this week, together.
    #[serde(rename = "new")]
    NewCountries,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Anomaly {
    Network,
    NewCountry,
    NewCountries,
    /// In a familiar country, which may be asked for a puzzle but is never refused.
    Surge,
}

/// One place's buckets, by name.
#[derive(Clone, Default)]
pub struct Counts(pub BTreeMap<String, i64>);

/// What is known of the places that a request comes from and goes to.
#[derive(Default)]
pub struct Evidence {
    pub network: Counts,
    pub country: Counts,
    pub new_countries: Counts,
    /// The settings name the country as the deployment's own, so it is familiar from the start.
    pub is_home: bool,
    /// Support trusts a range that holds the network.
    pub is_network_trusted: bool,
    pub solved_puzzle: bool,
}

impl Series {
    fn bucket(self, letter: char, at: Timestamp) -> String {
        let (grain, span) = (i64::from(self.grain), i64::from(self.span));
        format!("{letter}{}", ((at.epoch_seconds() / grain + 1) * grain + span) / 60)
    }
}

impl Place {
    /// A /24 or a /48, which is what can be rented in one piece.
    pub fn network_of(ip: IpAddr) -> Self {
        Self::Network(match ip.to_canonical() {
            IpAddr::V4(ip) => format!("{}/24", std::net::Ipv4Addr::from_bits(ip.to_bits() >> 8 << 8)),
            IpAddr::V6(ip) => format!("{}/48", std::net::Ipv6Addr::from_bits(ip.to_bits() >> 80 << 80)),
        })
    }

    /// The buckets that a send at `at` adds to. One that followed a puzzle is no sign of a surge.
    pub fn buckets_of_send(&self, at: Timestamp, solved_puzzle: bool) -> Vec<String> {
        let series = self.series().iter().filter(|series| !(solved_puzzle && series.sent == RECENT.sent));
        series.map(|series| series.bucket(series.sent, at)).collect()
    }

    /// The buckets that verifying a code sent at `at` adds to.
    pub fn buckets_of_verification(&self, at: Timestamp) -> Vec<String> {
        self.series().iter().map(|series| series.bucket(series.verified, at)).collect()
    }

    /// A request that met a puzzle counts as a send would, so that a surge lasts as long as its cause.
    pub fn bucket_of_puzzle(at: Timestamp) -> String {
        RECENT.bucket(RECENT.sent, at)
    }

    /// The buckets that an allowance is spent in: the one before `at`'s, its own, and the one after.
    pub fn buckets_of_allowance(at: Timestamp) -> [String; 3] {
        [at.minus(TODAY.grain), at, at.plus(TODAY.grain)].map(|at| TODAY.bucket(TODAY.sent, at))
    }

    fn series(&self) -> &'static [Series] {
        if matches!(self, Self::Country(_)) { &[RECENT, TODAY, WEEK] } else { &[TODAY] }
    }
}

impl Counts {
    pub fn lapsed(&self, now: Timestamp) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str).filter(move |name| lapses_at(name).is_some_and(|at| at <= now))
    }

    /// Whether a country's sends count against the allowance that new countries share.
    pub fn is_unheard_of(&self, now: Timestamp) -> bool {
        self.sum(WEEK.verified, now, None) == 0 && !self.is_trusted(now)
    }

    /// Whether a country has so many sends that a few seconds' worth cannot change how it is judged.
    pub fn is_busy(&self, now: Timestamp) -> bool {
        self.sum(RECENT.sent, now, None) >= BUSY_FROM && self.sum(WEEK.verified, now, None) >= FAMILIAR_FROM
    }

    /// How many more unverified sends fit in `allowance` today.
    pub fn room(&self, allowance: i64, now: Timestamp) -> i64 {
        let verified = self.sum(TODAY.verified, now, None);
        allowance + FOR_EACH_VERIFIED * verified - (self.sum(TODAY.sent, now, None) - verified)
    }

    fn is_trusted(&self, now: Timestamp) -> bool {
        self.0.get(TRUSTED_UNTIL).is_some_and(|until| *until > now.0)
    }

    fn sum(&self, letter: char, now: Timestamp, lapsing_by: Option<Timestamp>) -> i64 {
        let is_wanted = |at: Timestamp| at > now && lapsing_by.is_none_or(|latest| at <= latest);
        let wanted = self
            .0
            .iter()
            .filter(|(name, _)| name.starts_with(letter) && lapses_at(name).is_some_and(is_wanted));
        wanted.map(|(_, count)| count).sum()
    }

    fn has_spent(&self, allowance: i64, now: Timestamp) -> bool {
        self.room(allowance, now) <= 0 && !self.is_trusted(now)
    }

    /// Judged only on sends that have had time to be verified, so that a crowd does not look like an attack.
    fn is_surging(&self, now: Timestamp) -> bool {
        let old_enough = Some(now.plus(RECENT.span - TIME_TO_VERIFY));
        let [sent, verified] = [RECENT.sent, RECENT.verified].map(|letter| self.sum(letter, now, old_enough));
        // The usual rate is that of the days before this one, which an attack under way has not touched.
        let [usually_sent, usually_verified] =
            [WEEK.sent, WEEK.verified].map(|letter| self.sum(letter, now, Some(now.plus(WEEK.span))));
        let usual = 2 * (usually_sent - usually_verified) / usually_verified.max(1);
        sent - verified >= SURGE_ALLOWANCE + usual.clamp(FOR_EACH_VERIFIED, MOST_FOR_EACH_VERIFIED) * verified
    }
}

fn lapses_at(bucket: &str) -> Option<Timestamp> {
    Some(Timestamp(bucket.get(1..)?.parse::<i64>().ok()?.checked_mul(60_000)?))
}

impl Evidence {
    pub fn is_among_new_countries(&self, now: Timestamp) -> bool {
        !self.is_home && self.country.is_unheard_of(now)
    }

    pub fn is_familiar(&self, now: Timestamp) -> bool {
        self.is_home || self.country.sum(WEEK.verified, now, None) >= FAMILIAR_FROM
    }

    /// Why one more send would be unusual, if it would.
    pub fn anomaly(&self, now: Timestamp) -> Option<Anomaly> {
        let is_spent = |anomaly: &Anomaly| {
            self.allowance(*anomaly, now).is_some_and(|(counts, most)| counts.has_spent(most, now))
        };
        let is_surging = || self.is_familiar(now) && !self.solved_puzzle && self.country.is_surging(now);
        let spent = [Anomaly::Network, Anomaly::NewCountry, Anomaly::NewCountries].into_iter().find(is_spent);
        spent.or_else(|| (!self.country.is_trusted(now) && is_surging()).then_some(Anomaly::Surge))
    }

    /// The counts and the allowance whose end is `anomaly`. `None` if this send has no such allowance.
    pub fn allowance(&self, anomaly: Anomaly, now: Timestamp) -> Option<(&Counts, i64)> {
        let (counts, most) = match anomaly {
            _ if self.country.is_trusted(now) => return None,
            Anomaly::Network if !self.is_network_trusted => (&self.network, NETWORK_ALLOWANCE),
            Anomaly::NewCountry if !self.is_familiar(now) => (&self.country, NEW_COUNTRY_ALLOWANCE),
            Anomaly::NewCountries if self.is_among_new_countries(now) => {
                (&self.new_countries, NEW_COUNTRIES_ALLOWANCE)
            }
            _ => return None,
        };
        Some((counts, if self.solved_puzzle { WITH_PUZZLE * most } else { most }))
    }
}

/// Places that one send is counted in, so that a refund or its verification finds the same ones.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SendPlaces {
    #[serde(rename = "p")]
    pub places: Vec<Place>,
    #[serde(rename = "t")]
    pub at: Timestamp,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub solved_puzzle: bool,
}

/// What a request's record leaves for the worker to count. An earlier release's has none, since it counted for itself.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum ToCount {
    Send { range: bool, places: Option<SendPlaces> },
    Puzzle(Place),
}
