//! What support can see and do about codes. Each use case is audited before it reads or changes anything.

use std::sync::Arc;

use rules::Error;
use rules::adaptive::Place;
use rules::challenge::{Challenge, Lane, Status};
use rules::error::{Block, Conflict, Problem};
use rules::history::{Admin, Audit, Erasure, Event, Past};
use rules::hold::{Hold, HoldReason, HoldScope};
use rules::job::Task;
use rules::rulings::{Area, Ruling, Rulings};
use rules::target::Target;
use rules::target_state::TargetState;
use rules::time::{DAY, HOUR, Timestamp};
use runtime::Runtime;
use store::statistics::Counts;
use store::support::{Paged, Timeline};
use store::targets::Suppression;
use store::{Decision, Key, Store, Write, counters, history, jobs, places, rulings, support, targets};
use uuid::Uuid;

use crate::{Challenges, gate, guard};

/// How many pages of the index one search reads for a match, before it hands back a cursor.
const PAGES_SEARCHED: usize = 8;

pub struct Support {
    runtime: Arc<Runtime>,
    store: Store,
    challenges: Challenges,
}

pub struct Story {
    pub challenge: Challenge,
    pub timeline: Timeline,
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

    pub async fn story(&self, admin: &Admin, id: Uuid, cursor: Option<&str>) -> Result<Story, Error> {
        self.audit(admin, "read_challenge", id).await?;
        let now = self.runtime.now();
        let challenge = self.store.retained_challenge(id, now).await?.ok_or(Error::NotFound)?;
        let mut timeline = self.store.timeline(&challenge.purpose.target, id, cursor, now).await?;
        timeline.events.extend(timeline.dispatches.iter().filter_map(|(dispatch, _)| dispatch.event()));
        timeline.events.sort_by_key(|event| std::cmp::Reverse(event.at));
        Ok(Story { challenge, timeline })
    }

    pub async fn cancel(&self, admin: &Admin, id: Uuid) -> Result<Challenge, Error> {
        self.audit(admin, "cancel", id).await?;
        self.challenges.cancel(id, "admin").await
    }

    /// What keeps codes from a target. It is a part of another action's reply, and audited with that.
    pub async fn holds(&self, target: &Target) -> Result<Vec<Hold>, Error> {
        let (limits, now) = (&self.runtime.settings.limits, self.runtime.now());
        let inbox = counters::of_inbox(target, Lane::Public, &limits.per_inbox);
        let keys = [Key::target_state(target), Key::suppression(target), rulings::key()];
        let items = self.store.read(keys.into_iter().chain(inbox.as_ref().map(|it| it.key()))).await?;
        let state: TargetState = items.get(&Key::target_state(target))?.unwrap_or_default();
        let mut holds = state.holds(&limits.per_target, now);
        if let Some(inbox) = inbox
            && let Some((_, wait)) = inbox.wait(&items, now)?
        {
            holds.push(Hold::until(HoldReason::InboxQuota, HoldScope::NewDevices, now.plus(wait)));
        }
        if let Some(it) = items.get::<Suppression>(&Key::suppression(target))?.filter(|it| it.until > now) {
            let stops_owner = targets::is_suppressed(&items, target, true, now)?;
            let scope = if stops_owner { HoldScope::All } else { HoldScope::NewDevices };
            holds.push(Hold::until(HoldReason::Suppressed, scope, it.until));
        }
        holds.extend(match gate::check_destination(&self.runtime, target, target.default_channel()) {
            Ok(()) => None,
            Err(Error::Blocked(Block::NumberType)) => Some(Hold::lasting(HoldReason::NumberType)),
            Err(_) => Some(Hold::lasting(HoldReason::CountryNotAllowed)),
        });
        if let Some(country) = guard::paid_country(&self.runtime, target) {
            let until = rulings::of(&items)?.country_blocked_until(country, now);
            holds.extend(until.map(|until| Hold::until(HoldReason::CountryBlocked, HoldScope::All, until)));
        }
        Ok(holds)
    }

    /// Those that belong to no challenge. They are a part of another action's reply, and audited with that.
    pub async fn refusals(&self, target: &Target, cursor: Option<&str>) -> Result<Paged<Event>, Error> {
        Ok(self.store.refusals(target, cursor, self.runtime.now()).await?)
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
        Ok(self.store.erase(&erasure).await?)
    }

    /// Trusts or blocks an area, and gives the time at which that ends.
    pub async fn rule(
        &self,
        admin: &Admin,
        ruling: Ruling,
        area: &Area,
        hours: u32,
    ) -> Result<Timestamp, Error> {
        if let (Ruling::Trust, Area::Country(country), 1..) = (ruling, area, hours)
            && gate::country_block(&self.runtime, country).is_some()
        {
            return Err(Error::bad("country", Problem::CountryNotAllowed));
        }
        self.audit(admin, ruling.into(), format!("{area} for {hours} hours")).await?;
        let (new, now) = ((ruling, area.clone()), self.runtime.now());
        let until = now.plus(hours * HOUR);
        let ruled = self.store.change(|_| async {
            let read = self.store.read([rulings::key()]).await?;
            let others =
                rulings::of(&read)?.0.iter().filter(|(it, until)| **it != new && **until > now).count();
            if hours > 0 && others >= rules::rulings::MOST {
                return Err(Error::Conflict(Conflict::TooManyRulings));
            }
            Ok(Decision::single(rulings::set(&read, &new, until, now)?, ()))
        });
        ruled.await?;
        // The adaptive guard reads a trust with its counts, so that one applies at once.
        if let Some(place) = place_of(area).filter(|_| ruling == Ruling::Trust) {
            self.store.update(places::trust(&place, until, now)).await.map(drop)?;
        }
        Ok(until)
    }

    pub async fn rulings(&self, admin: &Admin) -> Result<Rulings, Error> {
        self.audit(admin, "read_guard", "").await?;
        Ok(rulings::of(&self.store.read([rulings::key()]).await?)?)
    }

    /// The last `hours`, this one included.
    pub async fn statistics(&self, admin: &Admin, hours: u32) -> Result<Counts, Error> {
        self.audit(admin, "read_statistics", "").await?;
        Ok(self.store.statistics(hours, self.runtime.now()).await?)
    }

    /// What admins did on one UTC day.
    pub async fn admins_actions(
        &self,
        admin: &Admin,
        days_ago: u32,
        cursor: Option<&str>,
    ) -> Result<Paged<Audit>, Error> {
        self.audit(admin, "read_audit", "").await?;
        let now = self.runtime.now();
        Ok(self.store.audit(None, now.minus(days_ago * DAY), cursor, now).await?)
    }

    async fn state(&self, target: &Target) -> Result<TargetState, Error> {
        Ok(self.store.get(&Key::target_state(target)).await?.unwrap_or_default())
    }
}

/// `None` for a network that is wider than those that the adaptive guard counts.
fn place_of(area: &Area) -> Option<Place> {
    match area {
        Area::Country(country) => Some(Place::Country(country.clone())),
        Area::Network(network) => {
            Some(Place::network_of(network.addr())).filter(|it| *it == Place::Network(network.to_string()))
        }
    }
}
