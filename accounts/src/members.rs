//! Who holds an access token.

use account_rules::account::Account;
use account_rules::session::{ACCESS_AUDIENCE, FRESH_FOR, Session};
use rules::Error;
use rules::history::Caller;
use rules::time::Timestamp;
use serde::Deserialize;
use store::Write;
use uuid::Uuid;

use crate::accounts::Accounts;
use crate::items::keys;
use rules::owner::Owner;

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
        let (account_key, session_key) = (keys::account(claims.sub), keys::session(claims.sid));
        let items = accounts.store.read([account_key.clone(), session_key.clone()]).await?;
        let (account, session) =
            items.get(&account_key)?.zip(items.get(&session_key)?).ok_or(Error::InvalidToken)?;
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
        let if_still_in = |account: &mut Account| {
            self.check_still_in(account, accounts.runtime.now())?;
            let before = account.clone();
            change(account).inspect(|_| self.keep_device(&before, account))
        };
        accounts.change(self.account.id, if_still_in).await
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
