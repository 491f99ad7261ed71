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

impl Proof {
    pub fn read(runtime: &Runtime, token: &str, context: &str) -> Result<Self, Error> {
        runtime.read_token(token, &format!("otp:{context}"))
    }

    /// Its unspent challenge, and the account that its target may sign in to, if there is one.
    pub async fn redeemable(
        &self,
        accounts: &Accounts,
        audit: &PendingAudit<'_>,
    ) -> Result<(Challenge, Option<Account>), Error> {
        log::note_challenge(self.jti);
        let challenge: Challenge =
            accounts.store.get(&Key::challenge(self.jti)).await?.ok_or(Error::InvalidToken)?;
        let account = accounts.holding(&challenge.purpose.target).await?;
        account.iter().for_each(|account| audit.note_user(account.id));
        let is_voided =
            account.as_ref().is_some_and(|account| challenge.verified_at < Some(account.voided_at));
        if challenge.spent_at.is_some() || is_voided {
            return Err(Error::InvalidToken);
        }
        account.iter().try_for_each(|account| account.check_first_factor(&challenge.purpose.target))?;
        Ok((challenge, account))
    }
}
