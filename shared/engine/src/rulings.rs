//! Support's rulings as a paid send meets them. A process keeps them for half a minute, and then has them read in
//! a batch that the send makes anyway. So they add no call, and their item is not one that every request reads.

use std::net::IpAddr;
use std::sync::Arc;

use rules::Error;
use rules::rulings::{Ruling, Rulings};
use rules::target::Target;
use rules::time::Timestamp;
use runtime::Runtime;
use store::{Items, Key, StoreError, rulings};

use crate::guard;

const KEPT_FOR: u32 = 30;

pub(crate) struct RulingsCheck<'a> {
    runtime: &'a Runtime,
    /// `None` for a send that costs nothing.
    country: Option<&'a str>,
    pub ip: Option<IpAddr>,
    kept: Option<Arc<Rulings>>,
    at: Timestamp,
}

impl<'a> RulingsCheck<'a> {
    pub fn new(runtime: &'a Runtime, target: &'a Target, ip: Option<IpAddr>, at: Timestamp) -> Self {
        let (country, kept) =
            (guard::paid_country(runtime, target), runtime.rulings.since(at.minus(KEPT_FOR)));
        Self { runtime, country, ip, kept, at }
    }

    /// What the other methods need to have been read.
    pub fn key(&self) -> Option<Key> {
        (self.country.is_some() && self.kept.is_none()).then(rulings::key)
    }

    pub fn refuse_if_blocked(&self, read: &Items) -> Result<(), Error> {
        let Some(country) = self.country else { return Ok(()) };
        self.rulings(read)?
            .block(country, self.ip, self.at)
            .map_or(Ok(()), |block| Err(Error::Blocked(block)))
    }

    pub fn trusts_network(&self, read: &Items) -> Result<bool, StoreError> {
        Ok(self.country.is_some() && self.rulings(read)?.covers_network(Ruling::Trust, self.ip, self.at))
    }

    fn rulings(&self, read: &Items) -> Result<Arc<Rulings>, StoreError> {
        match &self.kept {
            Some(kept) => Ok(kept.clone()),
            None => Ok(self.runtime.rulings.keep(rulings::of(read)?, self.at)),
        }
    }
}
