//! Who holds an access token.

use account_rules::account::Account;
use account_rules::session::{ACCESS_AUDIENCE, FRESH_FOR, Session};
use rules::Error;
use rules::history::Caller;
use rules::owner::Owner;
use rules::time::Timestamp;
use serde::Deserialize;
use store::{Decision, Write};
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::items::{self, keys};

/// Someone who is signed in.
pub struct Member {
    pub account: Account,
    pub session: Session,
}

#[derive(Deserialize)]
struct AccessClaims {
    sub: Uuid,
    sid: Uuid,
}

impl Member {
    /// Checks the token, and then the store, so that a sign-out or a reset takes hold at once.
    pub async fn authenticate(accounts: &Accounts, access_token: Option<&str>) -> Result<Self, Error> {
        let claims: AccessClaims =
            accounts.runtime.read_token(access_token.ok_or(Error::InvalidToken)?, ACCESS_AUDIENCE)?;
        let session_key = keys::session(claims.sid);
        let items = accounts
            .store
            .read(items::accounts::own_keys(claims.sub).into_iter().chain([session_key.clone()]))
            .await?;
        let (account, session) = items::accounts::load(&items, claims.sub)?
            .zip(items.get(&session_key)?)
            .ok_or(Error::InvalidToken)?;
        let member = Self { account, session };
        member.check_still_in(&member.account, accounts.runtime.now()).map(|()| member)
    }

    /// A stale token that tries `action` goes on record.
    pub async fn fresh(
        accounts: &Accounts,
        access_token: Option<&str>,
        action: &str,
        caller: &Caller,
    ) -> Result<Self, Error> {
        let (member, audit) =
            (Self::authenticate(accounts, access_token).await?, accounts.pending_audit(action, caller));
        audit.note_user(member.account.id);
        audit.record_failure(member.check_fresh(accounts.runtime.now())).await.map(|()| member)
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
        let before = accounts.get(self.account.id).await?.ok_or(Error::InvalidToken)?;
        self.check_still_in(&before, accounts.runtime.now())?;
        let mut account = before.clone();
        let mut writes = change(&mut account)?;
        self.keep_device(&before, &mut account);
        // A change that ends every sign-in spares the one that made it.
        if account.generation != before.generation {
            writes.push(items::sessions::carry_over(self.session.id, account.generation));
        }
        writes.extend(items::accounts::save(Some(&before), &mut account));
        Ok(Decision::new(writes, account))
    }

    pub fn as_owner(&self) -> Owner {
        Owner::person(&self.account.id.to_string())
    }

    /// A change of credentials ends every device token but that of the device which made it.
    pub fn keep_device(&self, before: &Account, after: &mut Account) {
        if after.stamp() != before.stamp() {
            after.kept_device = self.session.device_id.clone();
        }
    }

    /// For what a stolen access token must not be enough for.
    pub fn check_fresh(&self, now: Timestamp) -> Result<(), Error> {
        if self.session.signed_in_at.plus(FRESH_FOR) > now { Ok(()) } else { Err(Error::NotFresh) }
    }

    /// For an account that was read again: the session may have been voided since it was checked.
    pub fn check_still_in(&self, account: &Account, now: Timestamp) -> Result<(), Error> {
        if self.session.is_live(account, now) { Ok(()) } else { Err(Error::InvalidToken) }
    }
}
