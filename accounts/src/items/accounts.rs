//! Accounts, the items that make a target or another way in one account's, and pending registrations.

use account_rules::account::Account;
use account_rules::endings::Tenure;
use account_rules::factors::Factors;
use account_rules::lineage::Lineage;
use account_rules::registration::Registrations;
use futures_util::future::try_join_all;
use rules::stored::AsRead;
use rules::target::Target;
use rules::time::{DAY, Timestamp};
use serde::{Deserialize, Serialize};
use store::{Items, Key, Name, Store, StoreError, Write};
use uuid::Uuid;

use super::keys;

/// A batch holds 100 items.
const READ_AT_ONCE: usize = 25;

const ACCOUNT_NAMES: &[Name] = &[("email", "target"), ("phone", "target"), ("telegramLink", "fingerprint")];
const LINEAGE_NAMES: &[Name] = &[("origins", "wayIn")];
const FACTOR_NAMES: &[Name] = &[
    ("passkeys", "id"),
    ("identities", "provider"),
    ("identities", "subject"),
    ("pendingApp", "sealedSecret"),
];

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Holder {
    user_id: Uuid,
}

/// Kept for longer than a code and its proof last, or an ID token.
#[derive(Serialize, Deserialize)]
struct Release {
    at: Timestamp,
}

pub fn holdings(account: &Account) -> Vec<Key> {
    let passkeys = account.factors.passkeys.iter().map(|passkey| keys::passkey_holder(&passkey.id));
    provable(account).chain(account.telegram_id.map(keys::telegram_holder)).chain(passkeys).collect()
}

/// The holdings whose proof can be kept, and shown after the account has given them up.
fn provable(account: &Account) -> impl Iterator<Item = Key> {
    account.targets().map(keys::holder).chain(account.factors.identities.iter().map(keys::identity_holder))
}

pub fn own_keys(id: Uuid) -> [Key; 4] {
    [keys::account(id), keys::factors(id), keys::lineage(id), keys::profile(id)]
}

/// The one way to read an account. `items` holds what `own_keys` named.
pub fn load(items: &Items, id: Uuid) -> Result<Option<Account>, StoreError> {
    let factors: Factors = items.get(&keys::factors(id))?.unwrap_or_default();
    let Some(mut account) = items.get::<Account>(&keys::account(id))? else { return Ok(None) };
    // A batch is no snapshot. With a revision that is not the account's, any write is refused, and decided again.
    let is_other = |saved_with: &Option<String>, read: &str| saved_with.as_ref().is_some_and(|it| it != read);
    account.lineage = items.get(&keys::lineage(id))?.unwrap_or_default();
    if is_other(&account.factors_revision, &factors.revision)
        || is_other(&account.lineage_revision, &account.lineage.revision)
    {
        account.revision = "read in mid-change".to_owned();
    }
    account.factors = factors;
    account.profile = items.get(&keys::profile(id))?.unwrap_or_default();
    Ok(Some(account))
}

/// In the order of `ids`, without those that do not exist.
pub async fn load_all(store: &Store, ids: &[Uuid]) -> Result<Vec<Account>, StoreError> {
    let batches = ids.chunks(READ_AT_ONCE).map(|ids| async move {
        let items = store.read(ids.iter().copied().flat_map(own_keys)).await?;
        ids.iter().filter_map(|id| load(&items, *id).transpose()).collect::<Result<Vec<_>, _>>()
    });
    Ok(try_join_all(batches).await?.into_iter().flatten().collect())
}

/// Refused unless it is the version before this one that is stored.
pub fn save_profile(account: &Account, read_version: u64) -> Write {
    listed(Write::merge(keys::profile(account.id), &account.profile), account.id)
        .when("attribute_not_exists(#version) OR #version = :read")
        .value(":read", read_version)
}

/// Lists an account that has no profile yet. It is harmless to repeat.
pub fn list(id: Uuid) -> Write {
    listed(Write::update(keys::profile(id)), id)
}

/// It is listed under its account too, so that a release which does not know it still erases it.
fn listed(profile: Write, id: Uuid) -> Write {
    profile.listed_as_user(id).owned_by(&keys::account(id), "PROFILE", Timestamp::default())
}

/// Stores all of an account but its profile. It claims what the account has gained and frees what it has lost,
/// and is refused if another account holds a claim, or if this one has changed since `before` was read.
pub fn save(before: Option<&Account>, after: &mut Account) -> Vec<Write> {
    let (held, wanted) = (before.map(holdings).unwrap_or_default(), holdings(after));
    let holder = Holder { user_id: after.id };
    let claims = wanted
        .iter()
        .filter(|key| !held.contains(key))
        .map(|key| Write::put(key.clone(), &holder).when_absent());
    let releases = held.iter().filter(|key| !wanted.contains(key)).cloned().map(Write::delete);
    let given_up = before.into_iter().flat_map(provable).filter(|key| !wanted.contains(key));
    let changed_at = after.changed_at();
    let releases = releases.chain(given_up.map(|key| note_release(&key, changed_at)));
    let read = std::mem::replace(&mut after.revision, runtime::random::id());
    let factors_changed =
        before.map_or(after.factors != Factors::default(), |before| before.factors != after.factors);
    if factors_changed {
        after.factors.revision = after.revision.clone();
    }
    after.factors_revision = Some(after.factors.revision.clone());
    let lineage = save_lineage(before.map(|before| &before.lineage), after);
    let new = AsRead::default();
    let (own, factors) = before.map_or((&new, &new), |before| (&before.as_read, &before.factors.as_read));
    claims
        .chain(releases)
        .chain(lineage)
        .chain(
            factors_changed
                .then(|| Write::replace(keys::factors(after.id), &after.factors, factors, FACTOR_NAMES)),
        )
        .chain([Write::replace(keys::account(after.id), after, own, ACCOUNT_NAMES).when_at_revision(&read)])
        .collect()
}

/// It is listed under its account, so that a release which does not know it still erases it.
fn save_lineage(before: Option<&Lineage>, account: &mut Account) -> Option<Write> {
    let before = before.cloned().unwrap_or_default();
    let write =
        (before != account.lineage).then(|| {
            account.lineage.revision = account.revision.clone();
            Write::replace(keys::lineage(account.id), &account.lineage, &before.as_read, LINEAGE_NAMES)
                .owned_by(&keys::account(account.id), "LINEAGE", Timestamp::default())
        });
    account.lineage_revision = Some(account.lineage.revision.clone());
    write
}

fn note_release(holder: &Key, at: Timestamp) -> Write {
    Write::merge(keys::release(holder), &Release { at }).kept_until(at.plus(2 * DAY))
}

pub fn delete(account: &Account, now: Timestamp) -> Vec<Write> {
    let own = [keys::factors, keys::lineage, keys::profile, keys::app_guesses].map(|key| key(account.id));
    let releases = holdings(account).into_iter().chain(own).map(Write::delete);
    let releases = releases.chain(provable(account).map(|key| note_release(&key, now)));
    releases.chain([Write::delete(keys::account(account.id)).when_at_revision(&account.revision)]).collect()
}

/// For a transaction that rests on what was read of an account, such as its password.
pub fn unchanged(account: &Account) -> Write {
    Write::check(keys::account(account.id)).when_at_revision(&account.revision)
}

pub fn save_registrations(target: &Target, registrations: &mut Registrations) -> Write {
    let read = std::mem::replace(&mut registrations.revision, runtime::random::id());
    Write::replace(keys::registrations(target), registrations, &registrations.as_read, &[("pending", "id")])
        .when_at_revision(&read)
        .kept_until(registrations.expires_at)
}

pub fn remember_registration(target: &Target, now: Timestamp) -> Write {
    Write::update(keys::registered_before(target)).kept_until(now.plus(90 * DAY))
}

pub fn forget_registration(target: &Target) -> Write {
    Write::delete(keys::registered_before(target))
}

pub fn discard_registrations(target: &Target) -> Write {
    Write::delete(keys::registrations(target))
}

/// Refused if another registration has come since they were read.
pub fn take_registrations(target: &Target, read: &Registrations) -> Write {
    discard_registrations(target).when_at_revision(&read.revision)
}

/// The account that `holder`, one of the keys read into `items`, names.
/// It makes the same call when there is none, so that the time taken does not tell.
pub async fn named(store: &Store, items: &Items, holder: &Key) -> Result<Option<Account>, StoreError> {
    let id = items.get::<Holder>(holder)?.map_or_else(Uuid::new_v4, |holder| holder.user_id);
    // The account may have given the target up between the two reads.
    Ok(load(&store.read(own_keys(id)).await?, id)?.filter(|account| holdings(account).contains(holder)))
}

pub async fn tenure(store: &Store, holder: &Key) -> Result<Tenure, StoreError> {
    let items = store.read([holder.clone(), keys::release(holder)]).await?;
    let released_at = items.get::<Release>(&keys::release(holder))?.map(|release| release.at);
    Ok(Tenure { holder: named(store, &items, holder).await?, released_at })
}

pub async fn holders_id(store: &Store, holder: &Key) -> Result<Option<Uuid>, StoreError> {
    Ok(store.get::<Holder>(holder).await?.map(|holder| holder.user_id))
}
