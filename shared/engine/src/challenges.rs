//! Looking at a challenge, and ending it without its code, for a caller who is trusted to.

use std::sync::Arc;

use rules::Error;
use rules::challenge::Challenge;
use rules::history::{Audit, Caller};
use rules::target::Target;
use rules::target_state::TargetState;
use runtime::{Runtime, log};
use store::stream::Additions;
use store::{Key, Store, challenges, counters, history, places, ranges, targets};
use uuid::Uuid;

use crate::guard;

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
    pub async fn approve(
        &self,
        mut challenge: Challenge,
        by: &str,
        caller: &Caller,
    ) -> Result<Challenge, Error> {
        let (id, now) = (challenge.purpose.id, self.runtime.now());
        let audit = Audit {
            actor: Some(by.to_owned()),
            subject: Some(id.to_string()),
            ..Audit::new("approve", caller, now)
        };
        let writes = vec![challenges::approve(id, now), history::audit(&audit)];
        self.store.transact(writes).await?.map_err(|_| Error::NotFound)?;
        let mut additions = Additions::default();
        if let Some(range) = guard::range(&self.runtime, &challenge.purpose.target, challenge.quota()) {
            ranges::count_verified(&mut additions, &range, now);
        }
        if let Some(code) = challenge.codes.first() {
            code.places.iter().for_each(|counted| places::count_verified(&mut additions, counted, now));
            code.counted.iter().for_each(|count| {
                counters::credit(&mut additions, count, &self.runtime.settings.limits.per_ip, now)
            });
        }
        self.store.add_up(additions, now).await.unwrap_or_else(log::note_fault);
        challenge.verified_at = Some(now);
        self.make_way(challenge).await
    }

    /// So that neither its cooldown nor its count of sends holds up the next request.
    async fn make_way(&self, challenge: Challenge) -> Result<Challenge, Error> {
        Ok(self.store.update(targets::mark_finished(&challenge)).await.map(|_| challenge)?)
    }
}
