//! Bringing accounts into the table and out of it, for the `users` command. No function calls these.

use std::sync::Arc;

use account_rules::account::Account;
use account_rules::factors::Factors;
use account_rules::lineage::Lineage;
use account_rules::metadata::Object;
use account_rules::profile::Edits;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use rules::Error;
use rules::digest::fingerprint;
use rules::target::Target;
use rules::time::DAY;
use runtime::Runtime;
use serde::{Deserialize, Serialize};
use store::{Key, Write};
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
    /// By an earlier run, from the same row. The account may have changed since, or have been deleted.
    Before,
    /// Another account has its id or one of its ways in.
    Taken,
}

/// Who a row is in the old system. A mark of that outlives the account, so that a second run brings nobody back.
pub struct Origin(Key);

#[derive(Serialize, Deserialize)]
struct Mark {
    /// The account's `imported_from`.
    row: Option<String>,
}

const MARK_KEPT_FOR: u32 = 365 * DAY;

impl Origin {
    pub fn id(id: Uuid) -> Self {
        Self::of(&[&id.to_string()])
    }

    /// An id that is no UUID may be missing, or mean someone else in another file, so a target goes with it.
    pub fn named(id: &str, target: &Target) -> Self {
        Self::of(&[id, target.address()])
    }

    fn of(parts: &[&str]) -> Self {
        Self(Key::new(format!("IMPORTED#{}", fingerprint(&[&["imported"], parts].concat())), "-"))
    }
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
        Origin(marked): &Origin,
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
        let (store, row) = (&self.0.store, account.imported_from.clone());
        let mark = Write::put(marked.clone(), &Mark { row: row.clone() })
            .when_absent()
            .kept_until(self.0.runtime.now().plus(MARK_KEPT_FOR));
        let in_the_way = if is_dry_run {
            store.read(held.iter().cloned().chain([own.clone(), marked.clone()])).await?
        } else {
            let writes =
                [accounts::save(None, &mut account), vec![accounts::save_profile(&account, 0)]].concat();
            store.transact([writes, vec![mark.clone()]].concat()).await?.err().unwrap_or_default()
        };
        let earlier: Option<Mark> = in_the_way.get(marked)?;
        let existing = match held.iter().find(|key| in_the_way.has(key)) {
            _ if earlier.as_ref().is_some_and(|mark| mark.row == row) => return Ok(Imported::Before),
            Some(holder) => accounts::named(store, &in_the_way, holder).await?,
            None if in_the_way.has(&own) => in_the_way.get(&own)?,
            None => return Ok(if earlier.is_some() { Imported::Before } else { Imported::New }),
        };
        let is_the_same = |it: &Account| {
            it.imported_from == row || (it.id, it.created_at) == (account.id, account.created_at)
        };
        if !existing.as_ref().is_some_and(is_the_same) {
            return Ok(Imported::Taken);
        }
        // An earlier release left no mark.
        if !is_dry_run {
            store.update(mark).await.map(drop)?;
        }
        Ok(Imported::Before)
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
