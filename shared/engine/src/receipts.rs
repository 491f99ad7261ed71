//! What providers later say of a message, once a route has proved that it comes from them.

use std::sync::Arc;

use rules::history::Receipt;
use rules::job::Task;
use rules::target::Target;
use runtime::{Runtime, log};
use store::{Key, Store, StoreError, history, jobs, targets};

const MAX_ID_LENGTH: usize = 256;

pub struct Receipts {
    runtime: Arc<Runtime>,
    store: Store,
}

impl Receipts {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime) }
    }

    /// Puts a receipt on its dispatch. The first "undelivered" also leaves a job, to try the next provider.
    pub async fn record(
        &self,
        provider: &str,
        message_id: &str,
        receipt: &Receipt,
    ) -> Result<(), StoreError> {
        if !(1..=MAX_ID_LENGTH).contains(&message_id.len()) {
            return Ok(());
        }
        let now = self.runtime.now();
        let write = history::receipt(Key::dispatch(provider, message_id), receipt, now);
        // A refused write is a repeat, and that is no fault.
        match receipt {
            Receipt::Undelivered(_) => {
                let task = Task::Reroute { provider: provider.to_owned(), message_id: message_id.to_owned() };
                self.store.transact(vec![write, jobs::create(task, now)]).await.map(drop)
            }
            _ => self.store.update(write).await.map(drop),
        }
    }

    /// Stops mail to an address that bounced for good, or whose owner complained.
    pub async fn suppress(&self, target: &Target, reason: &str) -> Result<(), StoreError> {
        log::note_target(target);
        self.store.transact(vec![targets::suppress(target, reason, self.runtime.now())]).await.map(drop)
    }
}
