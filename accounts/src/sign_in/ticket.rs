//! What stands between a first factor and tokens: a ticket, or a device that is trusted to skip it.

use account_rules::account::Account;
use rules::Error;
use rules::digest::short_fingerprint;
use rules::target::Target;
use rules::time::{DAY, MINUTE, Timestamp};
use runtime::Runtime;
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use super::tokens::FirstFactor;
use crate::accounts::{Accounts, PendingAudit};

const AUDIENCE: &str = "ticket";
/// At most. A ticket is good only while its code is, and a resend renews that.
pub const LIFETIME: u32 = 15 * MINUTE;
/// For an authenticator app's code, which has no challenge.
pub const APP_LIFETIME: u32 = 5 * MINUTE;
const TRUSTED_AUDIENCE: &str = "trusted_device";
const TRUSTED_FOR: u32 = 30 * DAY;

/// Says that a first factor was passed.
#[derive(Serialize, Deserialize)]
pub struct Ticket {
    pub sub: Uuid,
    /// Its challenge. Nil if the account has an app, since then no text goes unless it is asked for.
    pub jti: Uuid,
    generation: u32,
    /// The challenge's `bind`. Each sign-in has its own, and so gets a challenge of its own.
    pub nonce: String,
    /// Absent from an earlier release's tickets.
    stamp: Option<String>,
    #[serde(flatten)]
    pub first: FirstFactor,
    #[serde(default)]
    iat: i64,
}

#[derive(Serialize, Deserialize)]
struct Trust {
    sub: Uuid,
    stamp: String,
}

impl Ticket {
    pub fn sign(
        runtime: &Runtime,
        account: &Account,
        jti: Uuid,
        nonce: String,
        first: FirstFactor,
    ) -> String {
        let ticket = Self {
            sub: account.id,
            jti,
            generation: account.generation,
            nonce,
            stamp: Some(stamp(account)),
            first,
            iat: 0,
        };
        runtime.sign_token(AUDIENCE, LIFETIME, json!(ticket))
    }

    pub fn read(runtime: &Runtime, token: &str) -> Result<Self, Error> {
        runtime.read_token(token, AUDIENCE)
    }

    pub fn issued_at(&self) -> Timestamp {
        Timestamp(self.iat * 1000)
    }

    /// Refused if a credential has changed since the ticket was made.
    pub async fn account(&self, accounts: &Accounts) -> Result<Account, Error> {
        self.check(accounts.get(self.sub).await?)
    }

    /// A refusal goes on the account's record too, unless the account is erased.
    pub async fn audited_account(
        &self,
        accounts: &Accounts,
        audit: &PendingAudit<'_>,
    ) -> Result<Account, Error> {
        let account = accounts.get(self.sub).await?;
        account.iter().for_each(|account| audit.note_user(account.id));
        self.check(account)
    }

    fn check(&self, account: Option<Account>) -> Result<Account, Error> {
        let is_as_it_was = |account: &Account| {
            account.generation == self.generation
                && !account.disabled
                && self.stamp.as_ref().is_none_or(|own| *own == stamp(account))
        };
        account.filter(is_as_it_was).ok_or(Error::InvalidToken)
    }
}

pub fn trust_device(runtime: &Runtime, account: &Account) -> String {
    runtime.sign_token(
        TRUSTED_AUDIENCE,
        TRUSTED_FOR,
        json!(Trust { sub: account.id, stamp: account.stamp() }),
    )
}

pub fn check_trusted(runtime: &Runtime, account: &Account, token: &str) -> Result<(), Error> {
    let Trust { sub, stamp } = runtime.read_token(token, TRUSTED_AUDIENCE)?;
    if sub == account.id && stamp == account.stamp() { Ok(()) } else { Err(Error::InvalidToken) }
}

/// With the address in it, so that a sign-in begun with one address cannot end as another's.
fn stamp(account: &Account) -> String {
    short_fingerprint(&[&account.stamp(), account.mailbox().map_or("", Target::address)])
}
