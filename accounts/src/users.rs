//! What the app's backend may see and do of users. Each call is audited first, and none changes a way in.

use std::sync::Arc;

use account_rules::account::{Account, Onboarding};
use account_rules::endings::Event;
use account_rules::profile::Edits;
use account_rules::user::User;
use rules::Error;
use rules::error::{Conflict, Problem};
use rules::history::{Admin, Audit, Caller};
use rules::idempotency::Idempotency;
use rules::target::Target;
use rules::time::DAY;
use runtime::Runtime;
use store::{Decision, Write, history};
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::census;
use crate::deletion::Deletion;
use crate::items::{accounts, keys};
use crate::newcomers::Approval;
use crate::repeats::{Attempt, Repeats};

/// Of metadata in one page. Lambda's replies hold 6 MB, and quoting can double their size.
const MOST_BYTES: usize = 2_000_000;

pub struct Users(Accounts);

#[derive(Default)]
pub struct UserChanges {
    pub edits: Edits,
    pub onboarding_status: Option<Onboarding>,
    pub disabled: Option<bool>,
}

pub struct UserPage {
    pub users: Vec<User>,
    pub cursor: Option<String>,
}

impl Users {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// The backend vouches for `targets`, so it works while sign-up is closed.
    pub async fn create(
        &self,
        targets: &[Target],
        edits: &Edits,
        idempotency: Option<&Idempotency>,
        caller: &Caller,
    ) -> Result<User, Error> {
        self.audit("create_user", Vec::from_iter(targets.iter().map(Target::masked)).join(" "), caller)
            .await?;
        let (Accounts { runtime, store }, repeats) =
            (&self.0, Repeats::of(&self.0, idempotency).lasting(DAY));
        let id_of = |key: &Idempotency| key.id(&runtime.keyring, "user");
        let created = store.change(|_| async {
            // Read first, so that a twin which takes the targets meanwhile is known as one.
            let holders = store.read(targets.iter().map(keys::holder)).await?;
            let attempt = repeats.attempt(&self.0).await?;
            if let Attempt::Repeat { key } = &attempt {
                // A late repeat must not bring back a user who has been deleted since.
                return Ok(Decision::done(self.0.get(id_of(key)).await?.ok_or(Error::NoSuchUser)?));
            }
            if !holders.is_empty() {
                return Err(Error::Conflict(Conflict::TargetTaken));
            }
            let (key, claim) = attempt.into_first();
            let mut account = Account::empty(key.as_ref().map_or_else(Uuid::new_v4, id_of), runtime.now());
            targets.iter().for_each(|target| account.vouch_for(target, runtime.now()));
            account.edit(edits)?;
            let mut writes = self.0.create(&mut account, Approval::of_the_apps_own_request(), caller);
            writes.extend(account.mailbox().map(accounts::discard_registrations).into_iter().chain(claim));
            Ok(Decision::new(writes, account))
        });
        Ok(created.await?.user())
    }

    pub async fn get(&self, id: Uuid, caller: &Caller) -> Result<User, Error> {
        self.audit("find_user", id, caller).await?;
        Ok(self.0.get(id).await?.ok_or(Error::NoSuchUser)?.user())
    }

    pub async fn search(&self, target: &Target, caller: &Caller) -> Result<User, Error> {
        self.audit("find_user", target.masked(), caller).await?;
        Ok(self.0.holding(target).await?.ok_or(Error::NoSuchUser)?.user())
    }

    /// In order of id, so a user who exists throughout is on exactly one page.
    pub async fn list(&self, limit: usize, cursor: Option<&str>, caller: &Caller) -> Result<UserPage, Error> {
        let after = cursor
            .map(|it| self.read_cursor(it).ok_or(Error::bad("cursor", Problem::NotACursor)))
            .transpose()?;
        self.audit("list_users", "", caller).await?;
        if !census::is_whole(&self.0.store).await? {
            return Err(Error::ListNotReady);
        }
        let mut ids = self.0.store.listed_users(after, limit + 1).await?;
        let has_more = ids.len() > limit;
        ids.truncate(limit);
        let (mut users, mut bytes) = (Vec::new(), 0);
        for account in accounts::load_all(&self.0.store, &ids).await? {
            users.push(account.user());
            bytes += account.profile.app_metadata.size() + account.profile.user_metadata.size();
            if bytes > MOST_BYTES {
                return Ok(UserPage { users, cursor: Some(self.cursor(account.id)) });
            }
        }
        Ok(UserPage { users, cursor: ids.last().filter(|_| has_more).map(|id| self.cursor(*id)) })
    }

    pub async fn update(&self, id: Uuid, changes: &UserChanges, caller: &Caller) -> Result<User, Error> {
        self.audit("update_user", id, caller).await?;
        let updated = self.0.change(id, |account| {
            let (before, record) = (account.clone(), |action| self.record(action, id, caller));
            account.edit(&changes.edits)?;
            let mut writes = Vec::from_iter((*account != before).then(|| record("profile_changed")));
            if let Some(status) = changes.onboarding_status {
                account.onboarding_status = status;
                writes.push(record("onboarding_changed"));
            }
            if let Some(disabled) = changes.disabled.filter(|it| *it != account.disabled) {
                account.set_disabled(disabled, self.0.runtime.now());
                writes.push(record(if disabled { "disable" } else { "enable" }));
            }
            Ok(writes)
        });
        Ok(updated.await?.user())
    }

    pub async fn sign_out(&self, id: Uuid, caller: &Caller) -> Result<(), Error> {
        self.audit("sign_out_user", id, caller).await?;
        let signed_out = self.0.change(id, |account| {
            account.undergo(Event::SignOutEverywhere, self.0.runtime.now());
            Ok(vec![self.record("logout_everywhere", id, caller)])
        });
        signed_out.await.map(drop)
    }

    pub async fn delete(&self, id: Uuid, caller: &Caller) -> Result<(), Error> {
        self.audit("delete_user", id, caller).await?;
        let deleted = self.0.store.change(|_| async {
            let (writes, deletion) = Deletion::of(&self.0, &self.0.get(id).await?.ok_or(Error::NoSuchUser)?);
            Ok(Decision::new(writes, deletion))
        });
        deleted.await?.finish(&self.0).await
    }

    /// Beside what admins did.
    async fn audit(&self, action: &str, subject: impl ToString, caller: &Caller) -> Result<(), Error> {
        let record = history::audit(&backend(caller).audit(action, subject, self.0.runtime.now()));
        Ok(self.0.store.update(record).await.map(drop)?)
    }

    /// On the account's own record.
    fn record(&self, action: &str, id: Uuid, caller: &Caller) -> Write {
        history::audit(&Audit {
            user_id: Some(id),
            ..backend(caller).audit(action, "", self.0.runtime.now())
        })
    }

    /// Signed, so that a damaged one is refused and does not skip users in silence.
    fn cursor(&self, last: Uuid) -> String {
        let last = last.simple().to_string();
        format!("{last}.{}", self.0.runtime.keyring.hash(&["users cursor", &last]))
    }

    fn read_cursor(&self, cursor: &str) -> Option<Uuid> {
        let (last, tag) = cursor.split_once('.')?;
        last.parse().ok().filter(|_| self.0.runtime.keyring.hash_matches(&["users cursor", last], tag))
    }
}

fn backend(caller: &Caller) -> Admin {
    Admin { name: "backend".to_owned(), caller: caller.clone() }
}
