//! What the embedded store lacks: DynamoDB's latency, and its conflicts between calls that meet on an item.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use serde_json::Value;

const TRANSACTION_TIME: Duration = Duration::from_millis(20);
const CALL_TIME: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(crate) struct Overlap {
    /// The items of the transactions that are under way.
    held: Mutex<HashSet<String>>,
    pub conflicts: AtomicUsize,
}

/// Frees a transaction's items when dropped.
pub(crate) struct Held<'a>(&'a Overlap, Vec<String>);

impl Overlap {
    /// Waits out the call's latency. `None` if it writes an item that a transaction holds.
    pub async fn enter(&self, request: &Value) -> Option<Held<'_>> {
        let key = |action: &Value| {
            let item = action.get("Key").or(action.get("Item"))?;
            Some(format!("{} {}", item["pk"], item["sk"]))
        };
        let actions = request["TransactItems"].as_array();
        let in_transaction = actions.into_iter().flatten().flat_map(|it| it.as_object().unwrap().values());
        let to_hold: Vec<String> = in_transaction.filter_map(key).collect();
        {
            let mut held = self.held.lock().unwrap();
            if to_hold.iter().chain(&key(request)).any(|key| held.contains(key)) {
                self.conflicts.fetch_add(1, Ordering::Relaxed);
                return None;
            }
            held.extend(to_hold.clone());
        }
        let held = Held(self, to_hold);
        tokio::time::sleep(if actions.is_some() { TRANSACTION_TIME } else { CALL_TIME }).await;
        Some(held)
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.0.held.lock().unwrap().retain(|key| !self.1.contains(key));
    }
}
