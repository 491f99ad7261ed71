//! Deleting all that is stored about a target or an account.
//!
//! Nothing bounds how much that is, so it goes a page at a time. It is safe to stop anywhere, and to repeat.

use std::collections::HashSet;
use std::time::Duration;

use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt, stream};
use rules::challenge::Challenge;
use rules::history::{Erasure, Past};
use rules::job::Progress;
use rules::owner::Owner;
use rules::target_state::TargetState;
use rules::time::Timestamp;

use crate::asked::{self, Asked};
use crate::keys::{BY_OWNER, partition_of_fingerprint, sortable, user_partition};
use crate::listing::Cursor;
use crate::{Key, Listing, Store, StoreError, Write, decode};

const PAGE: i32 = 100;
/// Each session on such a page takes a query and a transaction of its own.
const PAGE_OF_SESSIONS: i32 = 25;
/// Likewise each challenge, with several.
const PAGE_OF_CHALLENGES: i32 = 5;
const DELETED_AT_ONCE: usize = 25;
const SESSIONS_AT_ONCE: usize = 10;
/// Someone is waiting for the reply.
const FIRST_PAGES_TIME: Duration = Duration::from_secs(10);

enum Part<'a> {
    /// Found without the index, which may not list them yet. A proof works for as long as its challenge is there.
    LatestChallenges(&'a Past),
    Listed(Listing, Which, i32),
    /// A person's own challenges, at whatever target. The notes of them stay while a later pass will need them.
    AskedFor {
        notes: Listing,
        keeps_notes: bool,
    },
}

/// Which of a listing's items go.
enum Which {
    /// History, and only history, has its time in the named sort key.
    HistoryUntil(&'static str, Timestamp),
    Expiring,
    All,
}

/// Always in the same order, since progress is a place in it.
fn parts(erasure: &Erasure, is_last_pass: bool) -> Vec<Part<'_>> {
    let history = |partition: String, until, listed_page| {
        let (own, listed) = (Listing::starting(&partition, ""), Listing::starting(&partition, ""));
        let in_index = Which::HistoryUntil(BY_OWNER.sort_attribute, until);
        [
            Part::Listed(listed.in_index(BY_OWNER), in_index, listed_page),
            Part::Listed(own, Which::HistoryUntil("sk", until), PAGE),
        ]
    };
    let asked_for =
        |person: Owner, keeps_notes| asked::by(&person).map(|notes| Part::AskedFor { notes, keeps_notes });
    let mut parts: Vec<Part> = erasure.targets.iter().map(Part::LatestChallenges).collect();
    if let Some((id, until)) = erasure.account {
        parts.extend(history(user_partition(id), until, PAGE_OF_SESSIONS));
        parts.extend(asked_for(Owner::person(&id.to_string()), !is_last_pass));
    }
    for id in &erasure.telegram_ids {
        let everything = || Listing::starting(Key::of_telegram_user(*id, "").partition, "");
        // The one item that does not expire says whose the id is now.
        parts.push(Part::Listed(everything(), Which::Expiring, PAGE));
        parts.push(Part::Listed(everything().in_index(BY_OWNER), Which::All, PAGE));
        parts.extend(asked_for(Owner::telegram_user(*id), false));
    }
    for past in &erasure.targets {
        parts.extend(history(partition_of_fingerprint(&past.fingerprint), past.until, PAGE));
    }
    parts
}

fn is_history_until(sort_key: &str, until: Timestamp) -> bool {
    let until = sortable(until);
    sort_key
        .split('#')
        .any(|part| part.len() == until.len() && part.bytes().all(|c| c.is_ascii_digit()) && *part <= *until)
}

impl Store {
    /// The first page of each part, which is all that most people have. The erasure's job takes the rest.
    pub async fn erase(&self, erasure: &Erasure) -> Result<(), StoreError> {
        let first_pages = async {
            for part in parts(erasure, false) {
                self.erase_page(&part, None).await?;
            }
            Ok(())
        };
        self.within(FIRST_PAGES_TIME, first_pages).await.unwrap_or(Ok(()))
    }

    /// Goes on from `progress` for up to `limit`, and moves it after each page. Says whether the pass has ended.
    pub async fn continue_erasure(
        &self,
        erasure: &Erasure,
        progress: &mut Progress,
        limit: Duration,
    ) -> Result<bool, StoreError> {
        let parts = parts(erasure, progress.is_last_pass);
        let pages = async {
            while let Some(part) = parts.get(progress.parts_done) {
                progress.after = self.erase_page(part, progress.after.as_ref()).await?;
                progress.parts_done += usize::from(progress.after.is_none());
            }
            Ok(true)
        };
        self.within(limit, pages).await.unwrap_or(Ok(false))
    }

    /// Gives where the part's next page starts.
    async fn erase_page(
        &self,
        part: &Part<'_>,
        after: Option<&Cursor>,
    ) -> Result<Option<Cursor>, StoreError> {
        let (keys, next) = match part {
            Part::LatestChallenges(past) => (self.latest_challenges(past).await?, None),
            Part::Listed(listing, which, size) => {
                let (page, next) = self.page(listing, after, *size).await?;
                let keys = match which {
                    Which::HistoryUntil(sort_attribute, until) => page
                        .entries(sort_attribute)
                        .filter_map(|(sort_key, key)| is_history_until(sort_key, *until).then_some(key))
                        .collect(),
                    Which::Expiring => page.expiring().collect(),
                    Which::All => page.keys().collect(),
                };
                (keys, next)
            }
            Part::AskedFor { notes, keeps_notes } => {
                let (page, next) = self.page(notes, after, PAGE_OF_CHALLENGES).await?;
                for note in &page.0 {
                    self.erase_challenge(&decode(note.clone())?).await?;
                }
                (page.keys().filter(|_| !keeps_notes).collect(), next)
            }
        };
        let (sessions, others): (Vec<Key>, Vec<Key>) =
            keys.into_iter().partition(|key| key.partition.starts_with("SESSION#"));
        self.delete(&others).await?;
        let sessions: Vec<_> = sessions.into_iter().map(|session| self.erase_session(session)).collect();
        stream::iter(sessions).buffer_unordered(SESSIONS_AT_ONCE).try_collect::<()>().await?;
        Ok(next)
    }

    /// With its attempts, its dispatches and its waiting webhook events.
    async fn erase_challenge(&self, Asked { challenge_id, target }: &Asked) -> Result<(), StoreError> {
        self.delete(&[Key::challenge(*challenge_id)]).await?;
        let of =
            |kind| Listing::starting(partition_of_fingerprint(target), &format!("{kind}#{challenge_id}#"));
        let listed = ["DISPATCH", "JOB"].map(|kind| of(kind).in_index(BY_OWNER));
        for listing in [of("EVENT"), of("REFUSED")].into_iter().chain(listed) {
            let mut after = None;
            loop {
                let (page, next) = self.page(&listing, after.as_ref(), PAGE).await?;
                self.delete(&Vec::from_iter(page.keys())).await?;
                after = next;
                if after.is_none() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Its refresh tokens go first, because only the session leads to them.
    async fn erase_session(&self, session: Key) -> Result<(), StoreError> {
        let tokens = Listing::starting(&session.partition, "TOKEN#");
        loop {
            let (page, next) = self.page(&tokens, None, DELETED_AT_ONCE as i32 - 1).await?;
            let keys: Vec<Key> = page.keys().chain(next.is_none().then(|| session.clone())).collect();
            self.delete(&keys).await?;
            if next.is_none() {
                return Ok(());
            }
        }
    }

    async fn delete(&self, keys: &[Key]) -> Result<(), StoreError> {
        let writes = |keys: &[Key]| keys.iter().cloned().map(Write::delete).collect();
        let calls: Vec<_> = keys.chunks(DELETED_AT_ONCE).map(|keys| self.transact(writes(keys))).collect();
        try_join_all(calls).await.map(drop)
    }

    async fn latest_challenges(&self, past: &Past) -> Result<Vec<Key>, StoreError> {
        let state: Option<TargetState> = self.get(&Key::state_of_fingerprint(&past.fingerprint)).await?;
        let slots = state.unwrap_or_default().slots.into_values();
        let named: HashSet<_> =
            slots.map(|slot| Key::challenge(slot.challenge_id)).take(PAGE as usize).collect();
        let (items, mut keys) = (self.read(named.clone()).await?, Vec::new());
        for key in named {
            let challenge: Option<Challenge> = items.get(&key)?;
            keys.extend(challenge.is_some_and(|it| it.created_at <= past.until).then_some(key));
        }
        Ok(keys)
    }
}
