//! Who is calling a voice agent. Caller id can be forged, so the token says no more than that it matched.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::endings::Held;
use rules::Error;
use rules::target::Target;
use rules::time::MINUTE;
use runtime::{Runtime, log};
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use crate::accounts::Accounts;

const AUDIENCE: &str = "voice";
const LIFETIME: u32 = 30 * MINUTE;

pub struct VoiceCallers(Accounts);

#[derive(Serialize, Deserialize)]
struct Claims {
    sub: Uuid,
    generation: u32,
    /// Absent from an earlier release's tokens.
    stamp: Option<String>,
}

impl VoiceCallers {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// The account that has `phone`, and a token for the call.
    pub async fn identify(&self, phone: &Target) -> Result<Option<(Account, String)>, Error> {
        log::note_target(phone);
        Ok(self.0.holding(phone).await?.filter(|account| !account.disabled).map(|account| {
            let claims =
                Claims { sub: account.id, generation: account.generation(), stamp: Some(account.stamp()) };
            (account, self.0.runtime.sign_token(AUDIENCE, LIFETIME, json!(claims)))
        }))
    }

    /// The account, if `token` is its own and still good.
    pub async fn check(&self, user_id: &str, token: &str) -> Result<Account, Error> {
        let claims: Claims = self.0.runtime.read_token(token, AUDIENCE)?;
        let held = Held::VoiceToken { generation: claims.generation, stamp: claims.stamp.as_deref() };
        let is_good = |account: &Account| {
            user_id.parse() == Ok(account.id) && account.holds(held, self.0.runtime.now())
        };
        self.0.get(claims.sub).await?.filter(is_good).ok_or(Error::InvalidToken)
    }
}
