//! Refusals go on record, so that support can say why a code never came.

use rules::Error;
use rules::history::Event;
use rules::time::Timestamp;
use runtime::log;
use store::Store;

/// Gives `error` back. A fault in recording it does not change it.
pub async fn refuse(store: &Store, event: Event, error: Error, now: Timestamp) -> Error {
    store.record_refused(&event.ending(error.reason(), now)).await.unwrap_or_else(log::note_fault);
    error
}
