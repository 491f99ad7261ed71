//! Looking at a challenge, and ending it without its code, for a caller who is trusted to.

use std::sync::Arc;

use rules::Error;
use rules::challenge::{Challenge, Purpose};
use rules::history::{Audit, Caller, Event, EventKind};
use rules::target::Target;
use rules::target_state::TargetState;
use runtime::Runtime;
use runtime::log::{self, Metric};
use store::{Key, Store, Write, challenges, history, targets};
use uuid::Uuid;

use crate::verdict::verification;

pub struct Challenges {
    runtime: Arc<Runtime>,
    store: Store,
}

impl Challenges {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime) }
    }

    pub async fn get(&self, id: Uuid) -> Result<Option<Challenge>, Error> {
        Ok(self.store.get(&Key::challenge(id)).await?)
    }

    /// The id of a target's latest challenge in `context`.
    pub async fn latest(&self, target: &Target, context: &str) -> Result<Option<Uuid>, Error> {
        let state: Option<TargetState> = self.store.get(&Key::target_state(target)).await?;
        Ok(state.and_then(|state| Some(state.slots.get(context)?.challenge_id)))
    }

    /// Cancelling twice is no error.
    pub async fn cancel(&self, id: Uuid, by: &str) -> Result<Challenge, Error> {
        let now = self.runtime.now();
        let (Ok(stored) | Err(stored)) = self.store.update(challenges::cancel(id, by, now)).await?;
        let challenge: Challenge = stored.get(&Key::challenge(id))?.ok_or(Error::NotFound)?;
        match challenge.ended(now) {
            Some(error @ (Error::AlreadyUsed | Error::Expired)) => Err(error),
            _ => self.make_way(challenge).await,
        }
    }

    /// For a caller who checked the code itself. It is audited, and yields no proof.
    pub async fn approve(&self, challenge: Challenge, by: &str, caller: &Caller) -> Result<Challenge, Error> {
        let audit = Audit {
            actor: Some(by.to_owned()),
            subject: Some(challenge.purpose.id.to_string()),
            ..Audit::new("approve", caller, self.runtime.now())
        };
        self.end_as_entered(challenge, caller, Some(history::audit(&audit))).await
    }

    /// Counts its latest code as a right one, and commits `also` with that. `NotFound` if it has ended.
    pub(crate) async fn end_as_entered(
        &self,
        mut challenge: Challenge,
        caller: &Caller,
        also: Option<Write>,
    ) -> Result<Challenge, Error> {
        let (Purpose { id, context, target, .. }, now) = (&challenge.purpose, self.runtime.now());
        log::note_target(target);
        let event = Event {
            verification: challenge
                .codes
                .first()
                .map(|code| verification(&self.runtime, &challenge, code, None, now)),
            ..Event::of(EventKind::Attempt, target, context, Some(*id), caller).ending("verified", now)
        };
        let writes = [challenges::approve(*id, now), history::event(&event)].into_iter().chain(also);
        self.store.transact(writes.collect()).await?.map_err(|_| Error::NotFound)?;
        log::note_metric(Metric::Verified, 1);
        challenge.verified_at = Some(now);
        self.make_way(challenge).await
    }

    /// So that neither its cooldown nor its count of sends holds up the next request.
    async fn make_way(&self, challenge: Challenge) -> Result<Challenge, Error> {
        Ok(self.store.update(targets::mark_finished(&challenge)).await.map(|_| challenge)?)
    }
}
