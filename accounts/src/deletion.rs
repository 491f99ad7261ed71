//! Deleting an account, at its owner's wish or the app's.

use account_rules::account::Account;
use engine::webhook;
use rules::Error;
use rules::history::{Caller, Erasure};
use rules::job::Task;
use runtime::log;
use serde_json::json;
use store::{Write, jobs};
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::items::{accounts, chats, keys};

pub struct Deletion {
    user_id: Uuid,
    erasure: Erasure,
}

impl Deletion {
    /// Gives the writes that free the account's targets, and see to it that its history and theirs are erased.
    pub fn of(Accounts { runtime, .. }: &Accounts, account: &Account) -> (Vec<Write>, Self) {
        let (erasure, mut writes) =
            (account.erasure(runtime.now()), accounts::delete(account, runtime.now()));
        // The worker goes over it again, for what the index did not list yet or this process did not finish.
        writes.push(jobs::create(Task::Erase(erasure.clone()), runtime.now()));
        writes.extend(account.mailbox().map(accounts::discard_registrations));
        writes.extend(account.mailbox().map(accounts::forget_registration));
        writes.extend(account.telegram_id.map(chats::forget));
        let data = json!({"user": {"id": account.id}, "version": account.profile.version + 1});
        writes.extend(webhook::event(runtime, &keys::account(Self::nobody()), "user.deleted", data));
        (writes, Self { user_id: account.id, erasure })
    }

    /// The owner of a job that the erasure must not take before it has run.
    pub fn nobody() -> Uuid {
        Uuid::new_v4()
    }

    /// Once its writes are stored.
    pub async fn finish(self, accounts: &Accounts) -> Result<(), Error> {
        accounts.store.erase(&self.erasure).await.unwrap_or_else(log::note_fault);
        // Kept apart from what was erased, and with no address: only that this id was deleted, and when.
        let audit = accounts.pending_audit("account_deleted", &Caller::default());
        audit.by_actor(self.user_id.to_string()).record(Ok(())).await
    }
}
