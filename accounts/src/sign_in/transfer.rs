//! Bringing accounts into the table and out of it, for the `users` command. No function calls these.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::factors::Factors;
use account_rules::lineage::Lineage;
use account_rules::metadata::Object;
use account_rules::profile::Edits;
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
    #[serde(default)]
    pub lineage: Lineage,
    #[serde(default)]
    pub profile: ExportedProfile,
    /// Not sealed, since another deployment has another key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub totp_secret: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ExportedProfile {
    pub version: u64,
    pub locale: Option<String>,
    pub app_metadata: Object,
    pub user_metadata: Object,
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
        let profile = ExportedProfile {
            version: account.profile.version,
            locale: account.profile.locale.clone(),
            app_metadata: account.profile.app_metadata.object().clone(),
            user_metadata: account.profile.user_metadata.object().clone(),
        };
        Self {
            countersign: Self::VERSION,
            factors: account.factors.clone(),
            lineage: account.lineage.clone(),
            profile,
            account,
            totp_secret: None,
        }
    }
}

impl Transfers {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self(Accounts::new(runtime))
    }

    /// Every write is conditional on there being nothing in its place, so no account is ever changed.
    pub async fn import(
        &self,
        Exported { mut account, mut factors, lineage, profile, totp_secret, .. }: Exported,
        is_dry_run: bool,
    ) -> Result<Imported, Error> {
        if let Some((app, secret)) = factors.app.as_mut().zip(totp_secret) {
            let secret = BASE64_URL_SAFE_NO_PAD.decode(secret).map_err(|_| Error::InvalidToken)?;
            app.sealed_secret = sealing::seal(&self.0.runtime, account.id, &secret)?;
        }
        let ExportedProfile { version, locale, app_metadata, user_metadata } = profile;
        let (app_metadata, user_metadata) = (Some(app_metadata), Some(user_metadata));
        account.edit(&Edits { locale, app_metadata, user_metadata, nickname: None })?;
        account.profile.version = version.max(1);
        (account.revision, account.factors, account.lineage) = (String::new(), factors, lineage);
        let (own, held) = (keys::account(account.id), accounts::holdings(&account));
        let in_the_way = match is_dry_run {
            true => self.0.store.read(held.iter().cloned().chain([own.clone()])).await?,
            false => self
                .0
                .store
                .transact(
                    [accounts::save(None, &mut account), vec![accounts::save_profile(&account, 0)]].concat(),
                )
                .await?
                .err()
                .unwrap_or_default(),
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
        let (found, next) = self.0.store.scan_keys(after).await?;
        Ok((accounts::load_all(&self.0.store, &Vec::from_iter(keys::accounts_among(&found))).await?, next))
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
