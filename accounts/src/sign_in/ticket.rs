//! The token that says that a first factor was passed, and a second must follow.

use account_rules::account::Account;
use account_rules::endings::Held;
use rules::Error;
use rules::time::{MINUTE, Timestamp};
use runtime::Runtime;
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use super::evidence::Evidence;
use crate::accounts::{Accounts, PendingAudit};

const AUDIENCE: &str = "ticket";
/// At most. A ticket is good only while its code is, and a resend renews that.
pub const LIFETIME: u32 = 15 * MINUTE;
/// For an authenticator app's code, which has no challenge.
pub const APP_LIFETIME: u32 = 5 * MINUTE;

#[derive(Serialize, Deserialize)]
pub struct Ticket {
    pub sub: Uuid,
    #[serde(rename = "jti")]
    pub awaits: Awaits,
    generation: u32,
    /// The challenge's `bind`. Each sign-in has its own, and so gets a challenge of its own.
    pub nonce: String,
    /// Absent from an earlier release's tickets.
    stamp: Option<String>,
    #[serde(flatten)]
    pub evidence: Evidence,
    #[serde(default)]
    iat: i64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Uuid", into = "Uuid")]
pub enum Awaits {
    /// The code of this challenge.
    Text(Uuid),
    /// No text goes unless it is asked for.
    App,
}

impl From<Uuid> for Awaits {
    fn from(id: Uuid) -> Self {
        if id.is_nil() { Self::App } else { Self::Text(id) }
    }
}

impl From<Awaits> for Uuid {
    fn from(awaits: Awaits) -> Self {
        match awaits {
            Awaits::Text(id) => id,
            Awaits::App => Self::nil(),
        }
    }
}

impl Ticket {
    pub fn sign(
        runtime: &Runtime,
        account: &Account,
        awaits: Awaits,
        nonce: String,
        evidence: Evidence,
    ) -> String {
        let (generation, stamp) = (account.generation(), Some(account.ticket_stamp()));
        let ticket = Self { sub: account.id, awaits, generation, nonce, stamp, evidence, iat: 0 };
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
        self.check(accounts.get(self.sub).await?, accounts.runtime.now())
    }

    /// A refusal goes on the account's record too, unless the account is erased.
    pub async fn audited_account(
        &self,
        accounts: &Accounts,
        audit: &PendingAudit<'_>,
    ) -> Result<Account, Error> {
        let account = accounts.get(self.sub).await?;
        account.iter().for_each(|account| audit.note_user(account.id));
        self.check(account, accounts.runtime.now())
    }

    fn check(&self, account: Option<Account>, now: Timestamp) -> Result<Account, Error> {
        let held = Held::Ticket { generation: self.generation, stamp: self.stamp.as_deref() };
        account.filter(|account| account.holds(held, now)).ok_or(Error::InvalidToken)
    }
}
