//! Which providers keep failing. Each process learns that for itself, which costs no round trip.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use rules::history::Route;
use rules::time::{MINUTE, Timestamp};

const FAILURES_IN_A_ROW: u32 = 3;
const REST: u32 = MINUTE;

/// Route → its failures in a row, and the time of the last.
#[derive(Default)]
pub struct Health(Mutex<BTreeMap<Route, (u32, Timestamp)>>);

impl Health {
    pub fn is_resting(&self, route: &Route, now: Timestamp) -> bool {
        let routes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        routes
            .get(route)
            .is_some_and(|(failures, last)| *failures >= FAILURES_IN_A_ROW && last.plus(REST) > now)
    }

    pub fn note(&self, route: &Route, failed: bool, now: Timestamp) {
        let mut routes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let failures =
            if failed { routes.get(route).map_or(0, |known| known.0).saturating_add(1) } else { 0 };
        routes.insert(route.clone(), (failures, now));
    }
}
