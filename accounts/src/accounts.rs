//! What the use cases have in common: finding an account, changing it safely, and the records of a change.

use std::sync::{Arc, OnceLock};

use account_rules::account::Account;
use account_rules::admission::Door;
use account_rules::endings::{Held, Tenure};
use account_rules::session::Session;
use account_rules::ways_in::{Kind, WayIn};
use engine::webhook;
use rules::Error;
use rules::device::Device;
use rules::history::{Actor, Audit, Caller};
use rules::job::Task;
use rules::notice::Notice;
use rules::target::Target;
use runtime::{Runtime, log};
use serde_json::json;
use store::{Decision, Key, Store, StoreError, Write, history, jobs};
use uuid::Uuid;

use crate::items::{accounts, keys, sessions};
use crate::newcomers::Approval;

#[derive(Clone)]
pub struct Accounts {
    pub runtime: Arc<Runtime>,
    pub store: Store,
}

impl Accounts {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime) }
    }

    pub async fn get(&self, id: Uuid) -> Result<Option<Account>, StoreError> {
        accounts::load(&self.store.read(accounts::own_keys(id)).await?, id)
    }

    /// The account of a session that was read, if that still holds.
    pub async fn signed_in_by(&self, session: &Session) -> Result<Account, Error> {
        let (account, has_its_browser) = futures_util::future::try_join(
            self.get(session.user_id),
            sessions::has_its_browser(&self.store, session),
        )
        .await?;
        account
            .filter(|it| has_its_browser && it.holds(Held::Session(session), self.runtime.now()))
            .ok_or(Error::InvalidToken)
    }

    pub async fn holding(&self, target: &Target) -> Result<Option<Account>, StoreError> {
        self.named_by(&keys::holder(target)).await
    }

    pub async fn named_by(&self, holder: &Key) -> Result<Option<Account>, StoreError> {
        accounts::named(&self.store, &self.store.read([holder.clone()]).await?, holder).await
    }

    pub async fn tenure(&self, target: &Target) -> Result<Tenure, StoreError> {
        accounts::tenure(&self.store, &keys::holder(target)).await
    }

    pub async fn is_held(&self, target: &Target) -> Result<bool, StoreError> {
        Ok(self.store.read([keys::holder(target)]).await?.has(&keys::holder(target)))
    }

    /// The device that a token vouches for, unless the target's account has ended it.
    /// Only someone who has proved the target causes this read, so its time tells nobody anything new.
    pub async fn device(
        &self,
        token: Option<&str>,
        target: &Target,
    ) -> Result<Option<(Device, Option<Account>)>, StoreError> {
        let Some(device) = self.runtime.device(token, target) else { return Ok(None) };
        let account = if self.runtime.settings.accounts.enabled { self.holding(target).await? } else { None };
        let held = Held::DeviceToken { device: &device, target };
        Ok(account.as_ref().is_none_or(|it| it.holds(held, self.runtime.now())).then_some((device, account)))
    }

    /// Stores the account as `change` leaves it, with the writes that it gives.
    pub async fn change(
        &self,
        id: Uuid,
        change: impl Fn(&mut Account) -> Result<Vec<Write>, Error>,
    ) -> Result<Account, Error> {
        let changed = self.store.change(|_| async {
            let before = self.get(id).await?.ok_or(Error::NoSuchUser)?;
            let mut account = before.clone();
            let mut writes = change(&mut account)?;
            writes.extend(self.save(&before, &mut account));
            Ok(Decision::new(writes, account))
        });
        changed.await
    }

    /// The one way to store a change. If the user object shows it, the app is told in the same transaction.
    pub fn save(&self, before: &Account, after: &mut Account) -> Vec<Write> {
        let mut writes = accounts::save(Some(before), after);
        if before.user() != after.user() {
            writes.extend(self.next_version(after, "user.updated"));
        }
        writes
    }

    fn next_version(&self, account: &mut Account, event: &str) -> Vec<Write> {
        let read = account.profile.version;
        (account.profile.version, account.profile.updated_at) = (read + 1, Some(self.runtime.now()));
        let data = json!({"user": account.user(), "version": account.profile.version});
        let event = webhook::event(&self.runtime, &keys::account(account.id), event, data);
        event.into_iter().chain([accounts::save_profile(account, read)]).collect()
    }

    /// Gives an account the language of its first sign-in that names one.
    pub fn note_language(&self, account: &mut Account, asked: &str) {
        if account.profile.locale.is_none() && !asked.is_empty() {
            account.profile.locale = self.runtime.language(asked);
        }
    }

    /// Stores a new account, and tells the app of it.
    pub fn create(&self, account: &mut Account, _: Approval, caller: &Caller) -> Vec<Write> {
        let mut writes = [accounts::save(None, account), self.next_version(account, "user.created")].concat();
        writes.push(self.audit("account_created", account.id, caller));
        writes
    }

    pub fn app_door(&self, account: &Account) -> Door<'static> {
        let settings = &self.runtime.settings;
        let is_staff = account.mailbox().is_some_and(|it| settings.is_staff(it));
        Door::App { sign_up_is_open: settings.accounts.allow_signup, is_staff }
    }

    pub fn check_sign_up_is_open(&self) -> Result<(), Error> {
        let is_open = self.runtime.settings.accounts.allow_signup;
        if is_open { Ok(()) } else { Err(Error::Forbidden(rules::error::Forbidden::SignupClosed)) }
    }

    /// The record of something that succeeded.
    pub fn audit(&self, action: &str, user_id: Uuid, caller: &Caller) -> Write {
        history::audit(&Audit { user_id: Some(user_id), ..Audit::new(action, caller, self.runtime.now()) })
    }

    /// The record of a change, and the notice that tells the owner of it.
    pub fn records(&self, account: &Account, action: &str, notice: &str, actor: Actor<'_>) -> Vec<Write> {
        let mut writes = self.notices(account, account.contact(), notice, actor.locale);
        writes.push(self.audit(action, account.id, actor.caller));
        writes
    }

    pub fn pending_audit(&self, action: &str, caller: &Caller) -> PendingAudit<'_> {
        let audit = Audit::new(action, caller, self.runtime.now());
        PendingAudit { store: &self.store, audit, user_id: OnceLock::new() }
    }

    /// Has the worker tell each of `targets` of a change, in the words of `template`.
    pub fn notices<'a>(
        &self,
        account: &Account,
        targets: impl IntoIterator<Item = &'a Target>,
        template: &str,
        locale: &str,
    ) -> Vec<Write> {
        let locale = account.language_or(locale);
        self.tell(account.id, targets.into_iter().map(|target| Notice::new(target, template, locale)))
    }

    pub fn tell(&self, user_id: Uuid, notices: impl IntoIterator<Item = Notice>) -> Vec<Write> {
        let real = notices.into_iter().filter(|it| self.runtime.settings.test_code(&it.target).is_none());
        real.map(|it| jobs::create_about(&keys::account(user_id), Task::Notice(it), self.runtime.now()))
            .collect()
    }

    /// Tells the owner if any of `gone` is a way in that left with its target.
    pub fn tell_of_followers(&self, account: &Account, gone: &[WayIn], locale: &str) -> Vec<Write> {
        let has_follower = gone.iter().any(|it| !matches!(it.kind, Kind::Email | Kind::Phone));
        self.notices(account, account.contact().filter(|_| has_follower), "way_in_removed", locale)
    }
}

/// The audit record of a step that has no transaction to carry it, such as one that fails.
pub struct PendingAudit<'a> {
    store: &'a Store,
    audit: Audit,
    user_id: OnceLock<Uuid>,
}

impl PendingAudit<'_> {
    pub fn of_target(mut self, target: &Target) -> Self {
        log::note_target(target);
        self.audit.target = Some(target.clone());
        self
    }

    pub fn by_actor(mut self, actor: String) -> Self {
        self.audit.actor = Some(actor);
        self
    }

    /// Says whose account the step turned out to be about.
    pub fn note_user(&self, id: Uuid) {
        self.user_id.get_or_init(|| id);
    }

    /// Records `outcome`, and gives it back. A fault in recording it does not change it.
    pub async fn record<T>(self, outcome: Result<T, Error>) -> Result<T, Error> {
        // With the store down there is nowhere to write, and trying would double the wait.
        if !matches!(outcome, Err(Error::Unavailable)) {
            let result = outcome.as_ref().map_or_else(Error::reason, |_| "ok").to_owned();
            let audit = Audit { result, user_id: self.user_id.into_inner(), ..self.audit };
            let recorded = match outcome.is_ok() {
                true => self.store.update(history::audit(&audit)).await.map(drop),
                false => self.store.record_failed(&audit).await,
            };
            recorded.unwrap_or_else(log::note_fault);
        }
        outcome
    }

    /// For a step whose success is recorded in its own transaction.
    pub async fn record_failure<T>(self, outcome: Result<T, Error>) -> Result<T, Error> {
        if outcome.is_ok() { outcome } else { self.record(outcome).await }
    }
}
