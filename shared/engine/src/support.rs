//! What support can see and do about codes. Each use case is audited before it reads or changes anything.

use std::sync::Arc;

use futures_util::try_join;
use rules::Error;
use rules::adaptive::Place;
use rules::challenge::{Challenge, Lane, Status};
use rules::history::{Admin, Audit, Dispatch, Erasure, Event, Past, Receipts};
use rules::job::Task;
use rules::target::Target;
use rules::target_state::TargetState;
use rules::time::{DAY, HOUR, Timestamp};
use runtime::Runtime;
use store::statistics::Counts;
use store::{Decision, Key, Store, Write, counters, history, jobs, places, support, targets};
use uuid::Uuid;

use crate::Challenges;

/// How many pages of the index one search reads for a match, before it hands back a cursor.
const PAGES_SEARCHED: usize = 8;

pub struct Support {
    runtime: Arc<Runtime>,
    store: Store,
    challenges: Challenges,
}

/// Each list is newest first.
pub struct Story {
    pub challenge: Challenge,
    pub events: Vec<Event>,
    pub dispatches: Vec<(Dispatch, Receipts)>,
}

/// What holds a target back.
pub struct Standing {
    pub locked_until: Option<Timestamp>,
    pub suppressed: bool,
    /// Those that belong to no challenge, newest first.
    pub refusals: Vec<Event>,
}

impl Support {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime), challenges: Challenges::new(runtime) }
    }

    /// If the record cannot be stored, the action does not happen.
    pub async fn audit(&self, admin: &Admin, action: &str, subject: impl ToString) -> Result<(), Error> {
        let record = history::audit(&admin.audit(action, subject, self.runtime.now()));
        Ok(self.store.update(record).await.map(drop)?)
    }

    /// A page of challenges, newest first, and the cursor for the next.
    pub async fn search(
        &self,
        admin: &Admin,
        target: Option<&Target>,
        statuses: Option<&[Status]>,
        mut cursor: Option<String>,
    ) -> Result<(Vec<Challenge>, Option<String>), Error> {
        self.audit(admin, "search", target.map_or("", Target::masked)).await?;
        let (now, mut found) = (self.runtime.now(), Vec::new());
        // An open challenge was sent within one lifetime.
        let only_open =
            statuses.is_some_and(|all| all.iter().all(|it| matches!(it, Status::Pending | Status::Sent)));
        let since = now.minus(if only_open { self.runtime.settings.longest_lifetime() } else { DAY });
        for _ in 0..PAGES_SEARCHED {
            (found, cursor) = self.store.challenges(target, since, cursor.as_deref(), now).await?;
            found.retain(|challenge| statuses.is_none_or(|wanted| wanted.contains(&challenge.status(now))));
            if cursor.is_none() || !found.is_empty() {
                break;
            }
        }
        Ok((found, cursor))
    }

    pub async fn story(&self, admin: &Admin, id: Uuid) -> Result<Story, Error> {
        self.audit(admin, "read_challenge", id).await?;
        let now = self.runtime.now();
        let challenge = self.store.retained_challenge(id, now).await?.ok_or(Error::NotFound)?;
        let target = &challenge.purpose.target;
        let (mut events, dispatches) =
            try_join!(self.store.events(target, Some(id), now), self.store.dispatches(target, id, now))?;
        events.extend(dispatches.iter().filter_map(|(dispatch, _)| dispatch.event()));
        events.sort_by_key(|event| std::cmp::Reverse(event.at));
        Ok(Story { challenge, events, dispatches })
    }

    pub async fn cancel(&self, admin: &Admin, id: Uuid) -> Result<Challenge, Error> {
        self.audit(admin, "cancel", id).await?;
        self.challenges.cancel(id, "admin").await
    }

    /// A part of another action's reply, and audited with that.
    pub async fn standing(&self, target: &Target) -> Result<Standing, Error> {
        let (now, keys) = (self.runtime.now(), [Key::target_state(target), Key::suppression(target)]);
        let (items, refusals) = try_join!(self.store.read(keys), self.store.events(target, None, now))?;
        let state: TargetState = items.get(&Key::target_state(target))?.unwrap_or_default();
        Ok(Standing {
            locked_until: state
                .locks
                .values()
                .map(|lock| lock.locked_until)
                .max()
                .filter(|until| *until > now),
            suppressed: targets::is_suppressed(&items, target, false, now)?,
            refusals,
        })
    }

    /// Lifts a target's locks, suppression and spent quota.
    pub async fn unlock(&self, admin: &Admin, target: &Target) -> Result<(), Error> {
        self.audit(admin, "unlock", target.masked()).await?;
        let unlocked = self.store.change(|_| async {
            let mut state = self.state(target).await?;
            state.unlock();
            let windows = &self.runtime.settings.limits.per_target;
            let write = targets::replace(target, &mut state, windows, self.runtime.now());
            let inbox = counters::of_inbox(target, Lane::Public, &self.runtime.settings.limits.per_inbox);
            let writes =
                [write, support::lift_suppression(target)].into_iter().chain(inbox.map(|it| it.clear()));
            Ok(Decision::new(writes.collect(), ()))
        });
        unlocked.await
    }

    /// Erases a target's challenges, history, lock and suppression, and commits `also` with the first of that.
    pub async fn erase(&self, admin: &Admin, target: &Target, also: Vec<Write>) -> Result<(), Error> {
        self.audit(admin, "erase", target.masked()).await?;
        let state = self.state(target).await?;
        let own = support::forget_target(target, state.slots.values().map(|slot| slot.challenge_id));
        let now = self.runtime.now();
        let erasure =
            Erasure { targets: vec![Past::of(target, now)], account: None, telegram_ids: Vec::new() };
        // The worker goes over it again, for what the index did not list yet or this process did not finish.
        let job = vec![jobs::create(Task::Erase(erasure.clone()), now)];
        self.store.transact([own, also, job].concat()).await.map(drop)?;
        Ok(self.store.erase(&erasure).await.map(drop)?)
    }

    /// Keeps the adaptive guard from doubting a place, and gives the time at which that ends.
    pub async fn trust(&self, admin: &Admin, place: &Place, hours: u32) -> Result<Timestamp, Error> {
        let name = match place {
            Place::Network(name) | Place::Country(name) => name.as_str(),
            Place::NewCountries => "new countries",
        };
        self.audit(admin, "trust", format!("{name} for {hours} hours")).await?;
        let now = self.runtime.now();
        let until = now.plus(hours * HOUR);
        Ok(self.store.update(places::trust(place, until, now)).await.map(|_| until)?)
    }

    /// The last `hours`, this one included.
    pub async fn statistics(&self, admin: &Admin, hours: u32) -> Result<Counts, Error> {
        self.audit(admin, "read_statistics", "").await?;
        Ok(self.store.statistics(hours, self.runtime.now()).await?)
    }

    /// What admins did on one UTC day, newest first.
    pub async fn admins_actions(&self, admin: &Admin, days_ago: u32) -> Result<Vec<Audit>, Error> {
        self.audit(admin, "read_audit", "").await?;
        let now = self.runtime.now();
        Ok(self.store.audit(None, now.minus(days_ago * DAY), now).await?)
    }

    async fn state(&self, target: &Target) -> Result<TargetState, Error> {
        Ok(self.store.get(&Key::target_state(target)).await?.unwrap_or_default())
    }
}
