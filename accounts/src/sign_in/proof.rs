//! Turning a proof back into the verification that it stands for.

use account_rules::account::Account;
use account_rules::admission::check_first_factor;
use account_rules::endings::Held;
use account_rules::ways_in::WayIn;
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
    /// False only for a repeat.
    pub still_holds: bool,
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
        let tenure = accounts.tenure(&challenge.purpose.target).await?;
        let still_holds = tenure.holds(Held::Proof(&challenge), accounts.runtime.now());
        let (account, kind) = (tenure.holder, WayIn::target(&challenge.purpose.target).kind);
        account.iter().for_each(|account| audit.note_user(account.id));
        let is_repeat = mark.is_some() && challenge.spent_with.as_deref() == mark;
        if !is_repeat && (challenge.spent_at.is_some() || !still_holds) {
            return Err(Error::InvalidToken);
        }
        account.iter().try_for_each(|account| check_first_factor(account, kind))?;
        Ok(Redeemable { challenge, account, is_repeat, still_holds })
    }
}
