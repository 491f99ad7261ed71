//! A value that a process keeps for a while, so that most calls need not read it.

use std::sync::{Arc, Mutex, PoisonError};

use rules::time::Timestamp;

#[derive(Default)]
pub struct Recent<T>(Mutex<Option<(Timestamp, Arc<T>)>>);

impl<T> Recent<T> {
    /// The value, if it was read at `since` or later.
    pub fn since(&self, since: Timestamp) -> Option<Arc<T>> {
        let kept = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        kept.filter(|(read_at, _)| *read_at >= since).map(|(_, value)| value)
    }

    pub fn keep(&self, value: T, read_at: Timestamp) -> Arc<T> {
        let value = Arc::new(value);
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((read_at, value.clone()));
        value
    }
}
