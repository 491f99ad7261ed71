//! Taking from several counts that different people share, with no transaction.
//!
//! After a crash such a count may be too high. It is never too low.

use futures_util::future::{BoxFuture, join_all};
use rules::Error;
use runtime::log;

use crate::{Store, Write};

/// Counts one more if there is room, and gives the write that would take it back.
pub type Take<'a> = BoxFuture<'a, Result<Write, Error>>;

impl Store {
    /// All side by side. If one is refused, the others are given back.
    pub async fn take_all(&self, takes: Vec<Take<'_>>) -> Result<Vec<Write>, Error> {
        let outcomes = join_all(takes).await;
        // A shorter wait would only lead to another refusal.
        let refusal =
            outcomes.iter().filter_map(|it| it.as_ref().err()).max_by_key(|it| it.retry_after()).cloned();
        let refunds = outcomes.into_iter().flatten().collect();
        let Some(refusal) = refusal else { return Ok(refunds) };
        self.give_back(refunds).await;
        Err(refusal)
    }

    /// A fault here leaves a count too high, which is logged and changes no reply.
    pub async fn give_back(&self, refunds: Vec<Write>) {
        let outcomes = join_all(refunds.into_iter().map(|write| self.write(write.at_most_once()))).await;
        outcomes.into_iter().filter_map(Result::err).for_each(log::note_fault);
    }
}
