//! Lists the accounts that a release with no list has stored.
//!
//! The stream brings those that it makes beside this release. A pass over the table finds those from before.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use rules::time::{MINUTE, Timestamp};
use runtime::Runtime;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use store::{Key, Store, StoreError, Write};
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::items::{accounts, keys};

/// Sweeps come each minute. After a longer gap another release may have had the stream, so the pass is made again.
const LONGEST_GAP: u32 = 5 * MINUTE;
const LISTED_AT_ONCE: usize = 50;

pub struct Census(Accounts);

#[derive(Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Progress {
    /// Whether any pass has got to the end.
    is_whole: bool,
    /// Where the pass that is under way goes on.
    next: Option<Key>,
    swept_at: Timestamp,
}

impl Census {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    pub fn over(runtime: &Arc<Runtime>, store: Store) -> Self {
        Self(Accounts { runtime: runtime.clone(), store })
    }

    pub async fn follow(&self, records: &[Value]) -> Result<(), StoreError> {
        self.list_accounts_among(&Vec::from_iter(records.iter().filter_map(Key::inserted_in))).await
    }

    /// For each sweep. It goes on with a pass for about `time`, if one is due.
    pub async fn go_on(&self, time: Duration) -> Result<(), StoreError> {
        if !self.0.runtime.settings.accounts.enabled {
            return Ok(());
        }
        let mut progress: Progress = self.0.store.get(&keys::census()).await?.unwrap_or_default();
        if progress.swept_at.plus(LONGEST_GAP) < self.0.runtime.now() {
            progress.next = None;
        } else if progress.next.is_none() {
            return self.save(&mut progress).await;
        }
        self.pass(progress, time).await
    }

    /// A whole pass at once, for a small table.
    pub async fn take(&self) -> Result<(), StoreError> {
        self.pass(Progress::default(), Duration::MAX).await
    }

    async fn pass(&self, mut progress: Progress, time: Duration) -> Result<(), StoreError> {
        let began = Instant::now();
        loop {
            let (found, next) = self.0.store.scan_keys(progress.next.take()).await?;
            self.list_accounts_among(&found).await?;
            (progress.is_whole, progress.next) = (progress.is_whole || next.is_none(), next);
            self.save(&mut progress).await?;
            if progress.next.is_none() || began.elapsed() >= time {
                return Ok(());
            }
        }
    }

    async fn list_accounts_among(&self, found: &[Key]) -> Result<(), StoreError> {
        let (store, is_unlisted) = (&self.0.store, |id: &Uuid| !found.contains(&keys::profile(*id)));
        for ids in Vec::from_iter(keys::accounts_among(found).filter(is_unlisted)).chunks(LISTED_AT_ONCE) {
            let items =
                store.read(ids.iter().flat_map(|id| [keys::account(*id), keys::profile(*id)])).await?;
            let unlisted =
                ids.iter().filter(|id| items.has(&keys::account(**id)) && !items.has(&keys::profile(**id)));
            try_join_all(unlisted.map(|id| store.update(accounts::list(*id)))).await?;
        }
        Ok(())
    }

    async fn save(&self, progress: &mut Progress) -> Result<(), StoreError> {
        progress.swept_at = self.0.runtime.now();
        self.0.store.update(Write::merge(keys::census(), progress)).await.map(drop)
    }
}

/// Until then the list may lack accounts, and whoever reconciles against it would delete them.
pub async fn is_whole(store: &Store) -> Result<bool, StoreError> {
    Ok(store.get::<Progress>(&keys::census()).await?.is_some_and(|progress| progress.is_whole))
}
