//! Sending another service's code, and hearing that it was entered.
//!
//! It takes the path of any request, and so passes the same gate. Its record is kept as a challenge in a closed
//! context, with no hash, so no guess can match it.

use std::sync::Arc;

use rules::Error;
use rules::history::Caller;
use rules::target::Target;
use rules::target_state::Issued;
use rules::time::MINUTE;
use runtime::recent::Recent;
use runtime::settings::RELAYED;
use runtime::{Runtime, log};
use store::Store;
use uuid::Uuid;

use crate::sender::Sender;
use crate::{Challenges, Request, Requests};

/// A few reports, from someone who is trying the route out, must not turn on rules that then refuse real people.
const REPORTING_FROM: i64 = 10;

pub struct Relays {
    runtime: Arc<Runtime>,
    store: Store,
    requests: Requests,
    challenges: Challenges,
    reports: Recent<i64>,
}

/// Which relayed code was entered.
pub enum Report {
    Id(Uuid),
    LatestTo(Target),
}

impl Relays {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self {
            runtime: runtime.clone(),
            store: Store::of(runtime),
            requests: Requests::new(runtime, sender),
            challenges: Challenges::new(runtime),
            reports: Recent::default(),
        }
    }

    pub async fn relay(&self, request: &Request) -> Result<Issued, Error> {
        Ok(self.requests.request(request).await?.issued)
    }

    /// Whether the team has lately been saying which codes were entered.
    pub async fn are_reported(&self) -> Result<bool, Error> {
        let now = self.runtime.now();
        let reports = match self.reports.since(now.minus(MINUTE - 1)) {
            Some(reports) => reports,
            None => self.reports.keep(self.store.recent_reports(now).await?, now),
        };
        Ok(*reports >= REPORTING_FROM)
    }

    /// A repeat counts nothing, and is no error. Nor is a late report, or one for a target that was sent nothing.
    pub async fn report(&self, report: Report) -> Result<(), Error> {
        let id = match &report {
            Report::Id(id) => *id,
            Report::LatestTo(target) => match self.challenges.latest(target, RELAYED).await? {
                Some(id) => id,
                None => return Ok(()),
            },
        };
        log::note_challenge(id);
        let Some(record) = self.challenges.get(id).await?.filter(|it| it.purpose.context == RELAYED) else {
            return if matches!(report, Report::Id(_)) { Err(Error::NotFound) } else { Ok(()) };
        };
        match self.challenges.end_as_entered(record, &Caller::default(), None).await {
            Ok(_) | Err(Error::NotFound) => Ok(()),
            Err(error) => Err(error),
        }
    }
}
