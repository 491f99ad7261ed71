//! Read, decide, write if unchanged, else again. This is the one such loop.

use std::time::Duration;

use rules::Error;

use crate::retry::RETRY_TIME;
use crate::{Items, Store, StoreError, Write, Written};

/// What a use case has decided: the writes to commit, and what it may tell once they are.
/// Each write carries the condition on which the decision rests.
pub struct Decision<T>(Step<T>);

enum Step<T> {
    Commit(Writes, T),
    Wait(Duration),
}

enum Writes {
    Together(Vec<Write>),
    Single(Box<Write>),
}

impl<T> Decision<T> {
    /// All of `writes` or none.
    pub fn new(writes: Vec<Write>, outcome: T) -> Self {
        Self(Step::Commit(Writes::Together(writes), outcome))
    }

    pub fn done(outcome: T) -> Self {
        Self::new(Vec::new(), outcome)
    }

    /// With no transaction, under the terms of [`Store::update`].
    pub fn single(write: Write, outcome: T) -> Self {
        Self(Step::Commit(Writes::Single(write.into()), outcome))
    }

    /// Someone else is in the middle of it, so decide again after `pause` or longer.
    pub fn not_yet(pause: Duration) -> Self {
        Self(Step::Wait(pause))
    }
}

impl Store {
    /// `decide` reads what it needs. If a condition then fails it is called again, with the items that have
    /// failed theirs so far, as they were at that moment.
    pub async fn change<T, F>(&self, decide: impl Fn(Items) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<Decision<T>, Error>>,
    {
        self.change_within(RETRY_TIME, decide).await
    }

    pub async fn change_within<T, F>(&self, limit: Duration, decide: impl Fn(Items) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<Decision<T>, Error>>,
    {
        let (mut refused, mut backoff, mut in_time) = (Items::default(), self.backoff(limit), Ok(()));
        loop {
            let step = decide(refused.clone()).await?.0;
            // Out of time, a decision that needs no write is still a better answer than none.
            if !matches!(&step, Step::Commit(Writes::Together(writes), _) if writes.is_empty()) {
                in_time?;
            }
            match step {
                Step::Wait(pause) => backoff.wait(pause).await,
                Step::Commit(writes, outcome) => match self.commit(writes).await? {
                    Ok(()) => return Ok(outcome),
                    Err(items) => refused.0.extend(items.0),
                },
            }
            in_time = backoff.pause().await;
        }
    }

    async fn commit(&self, writes: Writes) -> Result<Written, StoreError> {
        match writes {
            Writes::Together(writes) if writes.is_empty() => Ok(Ok(())),
            Writes::Together(writes) => self.transact(writes).await,
            Writes::Single(write) => self.write(*write).await,
        }
    }
}
