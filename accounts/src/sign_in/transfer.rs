//! Bringing accounts into the table and out of it, for the `users` command. No function calls these.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::factors::Factors;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use rules::Error;
use runtime::Runtime;
use serde::{Deserialize, Serialize};
use store::Key;
use uuid::Uuid;

use super::sealing;
use crate::accounts::Accounts;
use crate::items::{accounts, keys};

/// One line of an export: all that signs a person in.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Exported {
    /// The version of this shape.
    pub countersign: u32,
    #[serde(flatten)]
    pub account: Account,
    #[serde(default)]
    pub factors: Factors,
    /// Not sealed, since another deployment has another key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub totp_secret: Option<String>,
}

pub enum Imported {
    New,
    /// By an earlier run, from the same row.
    Before,
    /// Another account has its id or one of its ways in.
    Taken,
}

pub struct Transfers(Accounts);

impl Exported {
    pub const VERSION: u32 = 1;

    pub fn of(account: Account) -> Self {
        Self { countersign: Self::VERSION, factors: account.factors.clone(), account, totp_secret: None }
    }
}

impl Transfers {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// Every write is conditional on there being nothing in its place, so no account is ever changed.
    pub async fn import(
        &self,
        Exported { mut account, mut factors, totp_secret, .. }: Exported,
        is_dry_run: bool,
    ) -> Result<Imported, Error> {
        if let Some((app, secret)) = factors.app.as_mut().zip(totp_secret) {
            let secret = BASE64_URL_SAFE_NO_PAD.decode(secret).map_err(|_| Error::InvalidToken)?;
            app.sealed_secret = sealing::seal(&self.0.runtime, account.id, &secret)?;
        }
        (account.revision, account.factors) = (String::new(), factors);
        let (own, held) = (keys::account(account.id), accounts::holdings(&account));
        let in_the_way = match is_dry_run {
            true => self.0.store.read(held.iter().cloned().chain([own.clone()])).await?,
            false => {
                self.0.store.transact(accounts::save(None, &mut account)).await?.err().unwrap_or_default()
            }
        };
        let existing = match held.iter().find(|key| in_the_way.has(key)) {
            Some(holder) => accounts::named(&self.0.store, &in_the_way, holder).await?,
            None if in_the_way.has(&own) => in_the_way.get(&own)?,
            None => return Ok(Imported::New),
        };
        let is_the_same = |it: &Account| {
            it.imported_from == account.imported_from
                || (it.id, it.created_at) == (account.id, account.created_at)
        };
        Ok(if existing.as_ref().is_some_and(is_the_same) { Imported::Before } else { Imported::Taken })
    }

    /// A page of accounts, and where the next starts.
    pub async fn page(&self, after: Option<Key>) -> Result<(Vec<Account>, Option<Key>), Error> {
        let ((ids, next), mut found) = (self.0.store.user_ids(after).await?, Vec::new());
        for some in ids.chunks(50) {
            let items = self.0.store.read(some.iter().copied().flat_map(accounts::own_keys)).await?;
            some.iter()
                .try_for_each(|id| accounts::load(&items, *id).map(|account| found.extend(account)))?;
        }
        Ok((found, next))
    }

    pub fn export(&self, account: Account) -> Result<Exported, Error> {
        let secret = account
            .factors
            .app
            .as_ref()
            .map(|app| sealing::open(&self.0.runtime, account.id, &app.sealed_secret));
        let totp_secret = secret.transpose()?.map(|secret| BASE64_URL_SAFE_NO_PAD.encode(secret));
        Ok(Exported { totp_secret, ..Exported::of(account) })
    }

    /// Moves an app's secret to the current key.
    pub async fn reseal(&self, id: Uuid) -> Result<(), Error> {
        let resealed = self.0.change(id, |account| {
            if let Some(app) = &mut account.factors.app {
                app.sealed_secret = sealing::seal(
                    &self.0.runtime,
                    id,
                    &sealing::open(&self.0.runtime, id, &app.sealed_secret)?,
                )?;
            }
            Ok(Vec::new())
        });
        resealed.await.map(drop)
    }
}
