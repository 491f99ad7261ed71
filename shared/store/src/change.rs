//! Read, decide, write if unchanged, else again. This is the one such loop.

use rules::Error;

use crate::{Backoff, Items, Store, Write};

/// What a use case has decided: the writes to commit, and what it may tell once they are.
pub struct Decision<T> {
    writes: Vec<Write>,
    outcome: T,
}

impl<T> Decision<T> {
    /// All of `writes` or none. Each carries the condition on which the decision rests.
    pub fn new(writes: Vec<Write>, outcome: T) -> Self {
        Self { writes, outcome }
    }
}

impl Store {
    /// `decide` reads what it needs. If a condition then fails it is called again, with the items that have
    /// failed theirs so far, as they were at that moment.
    pub async fn change<T, F>(&self, decide: impl Fn(Items) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<Decision<T>, Error>>,
    {
        let (mut refused, mut backoff) = (Items::default(), Backoff::new());
        loop {
            let Decision { writes, outcome } = decide(refused.clone()).await?;
            if writes.is_empty() {
                return Ok(outcome);
            }
            match self.transact(writes).await? {
                Ok(()) => return Ok(outcome),
                Err(items) => refused.0.extend(items.0),
            }
            backoff.pause().await?;
        }
    }
}
