//! Support's rulings: which countries and networks are trusted or blocked, and until when.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use strum::{EnumString, IntoStaticStr};

use crate::error::{Block, Problem};
use crate::phone::is_country;
use crate::time::Timestamp;

/// Every process holds them all, and they are one item.
pub const MOST: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, EnumString, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Ruling {
    Trust,
    Block,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Area {
    Country(String),
    Network(IpNet),
}

/// Each with the time at which it ends, which may have passed.
#[derive(Default)]
pub struct Rulings(pub BTreeMap<(Ruling, Area), Timestamp>);

impl Area {
    pub fn country(typed: &str) -> Result<Self, Problem> {
        let code = typed.trim().to_ascii_uppercase();
        if is_country(&code) { Ok(Self::Country(code)) } else { Err(Problem::NotACountry) }
    }

    /// An address or a range. It is widened to a /24 or a /48, which is what can be rented in one piece.
    pub fn network(typed: &str) -> Result<Self, Problem> {
        let (address, length) = typed.trim().split_once('/').unwrap_or((typed.trim(), "128"));
        let address = address.trim().parse::<IpAddr>().map_err(|_| Problem::NotANetwork)?.to_canonical();
        // Anything wider is a good part of the internet, and more likely a slip.
        let (widest, narrowest) = if address.is_ipv4() { (8, 24) } else { (16, 48) };
        let length = length.parse::<u8>().ok().filter(|it| (widest..=128).contains(it));
        let network = length.and_then(|length| IpNet::new(address, length.min(narrowest)).ok());
        Ok(Self::Network(network.ok_or(Problem::NotANetwork)?.trunc()))
    }
}

impl fmt::Display for Area {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Country(code) => code.fmt(formatter),
            Self::Network(network) => network.fmt(formatter),
        }
    }
}

impl Rulings {
    pub fn in_force(&self, ruling: Ruling, now: Timestamp) -> impl Iterator<Item = (&Area, Timestamp)> {
        let all = self.0.iter().filter(move |((kind, _), until)| *kind == ruling && **until > now);
        all.map(|((_, area), until)| (area, *until))
    }

    pub fn country_blocked_until(&self, country: &str, now: Timestamp) -> Option<Timestamp> {
        let is_it = |area: &Area| matches!(area, Area::Country(code) if code == country);
        self.in_force(Ruling::Block, now).find_map(|(area, until)| is_it(area).then_some(until))
    }

    pub fn covers_network(&self, ruling: Ruling, ip: Option<IpAddr>, now: Timestamp) -> bool {
        let Some(ip) = ip.map(|ip| ip.to_canonical()) else { return false };
        self.in_force(ruling, now).any(|(area, _)| matches!(area, Area::Network(it) if it.contains(&ip)))
    }

    /// Why no paid message may go to `country` for a caller at `ip`, if none may.
    pub fn block(&self, country: &str, ip: Option<IpAddr>, now: Timestamp) -> Option<Block> {
        let of_country = self.country_blocked_until(country, now).map(|_| Block::CountryBlocked);
        of_country.or(self.covers_network(Ruling::Block, ip, now).then_some(Block::NetworkBlocked))
    }
}
