//! Who holds an access token.

use account_rules::account::Account;
use account_rules::endings::Held;
use account_rules::session::{ACCESS_AUDIENCE, Session};
use rules::Error;
use rules::history::Caller;
use rules::owner::Owner;
use rules::time::Timestamp;
use runtime::Runtime;
use serde::{Deserialize, Serialize};
use store::{Decision, Write};
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::items::{self, keys};

/// Someone who is signed in.
pub struct Member {
    pub account: Account,
    pub session: Session,
}

/// Whom an access token names. Their sign-in may have ended since.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Bearer {
    pub sub: Uuid,
    pub sid: Uuid,
}

impl Bearer {
    pub fn read(runtime: &Runtime, access_token: Option<&str>) -> Result<Self, Error> {
        runtime.read_token(access_token.ok_or(Error::InvalidToken)?, ACCESS_AUDIENCE)
    }
}

impl Member {
    /// Checks the token, and then the store, so that a sign-out or a reset takes hold at once.
    pub async fn authenticate(accounts: &Accounts, access_token: Option<&str>) -> Result<Self, Error> {
        Self::named_by(accounts, Bearer::read(&accounts.runtime, access_token)?).await
    }

    pub async fn named_by(accounts: &Accounts, Bearer { sub, sid }: Bearer) -> Result<Self, Error> {
        let items = accounts
            .store
            .read(items::accounts::own_keys(sub).into_iter().chain([keys::session(sid)]))
            .await?;
        let (account, session) = items::accounts::load(&items, sub)?
            .zip(items.get(&keys::session(sid))?)
            .ok_or(Error::InvalidToken)?;
        let holds = account.holds(Held::Session(&session), accounts.runtime.now());
        if holds { Ok(Self { account, session }) } else { Err(Error::InvalidToken) }
    }

    /// A stale token that tries `action` goes on record.
    pub async fn fresh(
        accounts: &Accounts,
        access_token: Option<&str>,
        action: &str,
        caller: &Caller,
    ) -> Result<Self, Error> {
        let member = Self::authenticate(accounts, access_token).await?;
        member.insist_on_fresh(accounts, action, caller).await.map(|()| member)
    }

    pub async fn insist_on_fresh(
        &self,
        accounts: &Accounts,
        action: &str,
        caller: &Caller,
    ) -> Result<(), Error> {
        let audit = accounts.pending_audit(action, caller);
        audit.note_user(self.account.id);
        audit.record_failure(self.check_fresh(accounts.runtime.now())).await
    }

    /// Changes the member's account, unless they have been signed out meanwhile.
    pub async fn change(
        &self,
        accounts: &Accounts,
        change: impl Fn(&mut Account) -> Result<Vec<Write>, Error>,
    ) -> Result<Account, Error> {
        accounts.store.change(|_| self.decide(accounts, &change)).await
    }

    /// One try at `change`, for a caller with more to read first.
    pub async fn decide(
        &self,
        accounts: &Accounts,
        change: impl Fn(&mut Account) -> Result<Vec<Write>, Error>,
    ) -> Result<Decision<Account>, Error> {
        let before = self.read_again(accounts).await?;
        let mut account = before.clone();
        let mut writes = change(&mut account)?;
        writes.extend(self.save(accounts, &before, &mut account));
        Ok(Decision::new(writes, account))
    }

    pub fn as_owner(&self) -> Owner {
        Owner::person(&self.account.id.to_string())
    }

    /// Stores the member's change. Whatever it ends, it spares the sign-in and the device that made it.
    pub fn save(&self, accounts: &Accounts, before: &Account, after: &mut Account) -> Vec<Write> {
        if after.stamp() != before.stamp() {
            after.spare_device(self.session.device_id.clone());
        }
        let would_end = !after.holds(Held::Session(&self.session), accounts.runtime.now());
        let spared = would_end.then(|| items::sessions::carry_over(self.session.id, after));
        spared.into_iter().chain(accounts.save(before, after)).collect()
    }

    /// For what a stolen access token must not be enough for.
    pub fn check_fresh(&self, now: Timestamp) -> Result<(), Error> {
        if self.session.is_fresh(now) { Ok(()) } else { Err(Error::NotFresh) }
    }

    /// Refused if the sign-in has been ended since it was checked.
    pub async fn read_again(&self, accounts: &Accounts) -> Result<Account, Error> {
        Ok(Self::named_by(accounts, Bearer { sub: self.account.id, sid: self.session.id }).await?.account)
    }
}
