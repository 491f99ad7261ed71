//! Turning a proof back into the verification that it stands for.

use account_rules::account::Account;
use rules::Error;
use rules::challenge::Challenge;
use rules::target::Channel;
use runtime::{Runtime, log};
use serde::Deserialize;
use store::Key;
use uuid::Uuid;

use crate::accounts::{Accounts, PendingAudit};

#[derive(Deserialize)]
pub struct Proof {
    pub jti: Uuid,
    pub channel: Channel,
}

pub struct Redeemable {
    pub challenge: Challenge,
    /// The account that its target may sign in to, if there is one.
    pub account: Option<Account>,
    /// Whether the same call has spent it already.
    pub is_repeat: bool,
}

impl Proof {
    pub fn read(runtime: &Runtime, token: &str, context: &str) -> Result<Self, Error> {
        runtime.read_token(token, &format!("otp:{context}"))
    }

    /// Refused if it is spent, unless by the call with this `mark`.
    pub async fn redeemable(
        &self,
        accounts: &Accounts,
        mark: Option<&str>,
        audit: &PendingAudit<'_>,
    ) -> Result<Redeemable, Error> {
        log::note_challenge(self.jti);
        let challenge: Challenge =
            accounts.store.get(&Key::challenge(self.jti)).await?.ok_or(Error::InvalidToken)?;
        let account = accounts.holding(&challenge.purpose.target).await?;
        account.iter().for_each(|account| audit.note_user(account.id));
        let is_repeat = mark.is_some() && challenge.spent_with.as_deref() == mark;
        let is_voided = account.as_ref().is_some_and(|account| challenge.was_asked_before(account.voided_at));
        if !is_repeat && (challenge.spent_at.is_some() || is_voided) {
            return Err(Error::InvalidToken);
        }
        account.iter().try_for_each(|account| account.check_first_factor(&challenge.purpose.target))?;
        Ok(Redeemable { challenge, account, is_repeat })
    }
}
