//! Deleting all that is stored about a target or an account.

use std::collections::HashSet;

use futures_util::future::try_join_all;
use rules::challenge::Challenge;
use rules::history::{Erasure, Past};
use rules::target_state::TargetState;
use rules::time::Timestamp;

use crate::keys::{BY_OWNER, partition_of_fingerprint, sortable, user_partition};
use crate::{Key, Listing, Store, StoreError, Write};

const DELETED_AT_ONCE: usize = 25;
const READ_AT_ONCE: usize = 100;

/// History, and only history, has its time in its sort key.
fn is_history_until(sort_key: &str, until: Timestamp) -> bool {
    let until = sortable(until);
    sort_key
        .split('#')
        .any(|part| part.len() == until.len() && part.bytes().all(|c| c.is_ascii_digit()) && *part <= *until)
}

impl Store {
    /// Deletes challenges, dispatches, events, audit records, sessions and waiting jobs, and says how many. It is safe to repeat.
    pub async fn erase(&self, erasure: &Erasure) -> Result<usize, StoreError> {
        let mut keys = HashSet::new();
        let targets =
            erasure.targets.iter().map(|past| (partition_of_fingerprint(&past.fingerprint), past.until));
        let partitions: Vec<_> =
            targets.chain(erasure.account.map(|(id, until)| (user_partition(id), until))).collect();
        for (partition, until) in &partitions {
            let (own, listed) = futures_util::try_join!(
                self.list(Listing::starting(partition, "")),
                self.list(Listing::starting(partition, "").in_index(BY_OWNER)),
            )?;
            let entries = own.entries("sk").chain(listed.entries(BY_OWNER.sort_attribute));
            keys.extend(
                entries.filter(|(sort_key, _)| is_history_until(sort_key, *until)).map(|(_, key)| key),
            );
        }
        for past in &erasure.targets {
            keys.extend(self.latest_challenges(past).await?);
        }
        for id in &erasure.telegram_ids {
            let partition = Key::of_telegram_user(*id, "").partition;
            // The one item that does not expire says whose the id is now.
            keys.extend(self.list(Listing::starting(&partition, "")).await?.expiring());
            keys.extend(self.list(Listing::starting(&partition, "").in_index(BY_OWNER)).await?.keys());
        }
        // A session's refresh tokens are beside it.
        let sessions: Vec<_> =
            keys.iter().filter(|key| key.partition.starts_with("SESSION#")).cloned().collect();
        for session in sessions {
            keys.extend(self.list(Listing::starting(session.partition, "TOKEN#")).await?.keys());
        }
        let keys = Vec::from_iter(keys);
        for some in keys.chunks(DELETED_AT_ONCE * 4) {
            try_join_all(
                some.chunks(DELETED_AT_ONCE)
                    .map(|keys| self.transact(keys.iter().cloned().map(Write::delete).collect())),
            )
            .await?;
        }
        Ok(keys.len())
    }

    /// Found without the index, which may not list them yet. A proof works for as long as its challenge is there.
    async fn latest_challenges(&self, past: &Past) -> Result<Vec<Key>, StoreError> {
        let state: Option<TargetState> = self.get(&Key::state_of_fingerprint(&past.fingerprint)).await?;
        let slots = state.unwrap_or_default().slots.into_values();
        let named: HashSet<_> =
            slots.map(|slot| Key::challenge(slot.challenge_id)).take(READ_AT_ONCE).collect();
        let (items, mut keys) = (self.read(named.clone()).await?, Vec::new());
        for key in named {
            let challenge: Option<Challenge> = items.get(&key)?;
            keys.extend(challenge.is_some_and(|it| it.created_at <= past.until).then_some(key));
        }
        Ok(keys)
    }
}
