//! An account, and what may be done to it.

use rules::Error;
use rules::device::Device;
use rules::digest::{same_secret, short_fingerprint};
use rules::error::{Conflict, Forbidden};
use rules::history::{Erasure, Past};
use rules::target::Target;
use rules::time::{DAY, Timestamp};
use serde::{Deserialize, Serialize};
use strum::{EnumString, VariantNames};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::factors::{Factors, IdentityProvider};
use crate::link::Link;

const FORMER_TARGETS_KEPT: usize = 20;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Account {
    pub id: Uuid,
    /// Changes with every write. Empty until the account is stored.
    pub revision: String,
    pub created_at: Timestamp,
    pub email: Option<Proven>,
    pub phone: Option<Proven>,
    /// The latest targets that it gave up, so that deleting the account can erase their history too.
    pub former_targets: Vec<Past>,
    pub telegram_id: Option<i64>,
    pub telegram_link: Option<Link>,
    pub nickname: Option<String>,
    /// Argon2id, as a PHC string.
    pub password_hash: Option<String>,
    pub has_signed_in_by_code: bool,
    pub onboarding_status: Onboarding,
    pub two_factor: bool,
    pub disabled: bool,
    /// Sessions, tickets and voice tokens carry the number they were made under, and die when it goes up.
    pub generation: u32,
    /// When a credential last changed. Codes and device tokens name no account, so they are judged by their time.
    pub voided_at: Timestamp,
    /// The device that made that change, whose token outlives it.
    #[serde(default)]
    pub kept_device: Option<String>,
    /// How often support has cleared its password tries.
    #[serde(default)]
    pub unlocks: u32,
    #[serde(default)]
    pub told_of_lock_at: Option<Timestamp>,
    /// Like `former_targets`.
    #[serde(default)]
    pub former_telegram_ids: Vec<i64>,
    /// A fingerprint of the row that it was imported from, by which a second run knows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub imported_from: Option<String>,
    /// The revision of the factors that go with this one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factors_revision: Option<String>,
    #[serde(skip)]
    pub factors: Factors,
}

/// An account holds only targets that were verified.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proven {
    pub target: Target,
    pub at: Timestamp,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, EnumString, VariantNames)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Onboarding {
    Pending,
    InProgress,
    Completed,
    Skipped,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum AuthProvider {
    Credentials,
    Otp,
    Telegram,
    Passkey,
    Google,
    Apple,
}

impl From<IdentityProvider> for AuthProvider {
    fn from(provider: IdentityProvider) -> Self {
        match provider {
            IdentityProvider::Google => Self::Google,
            IdentityProvider::Apple => Self::Apple,
        }
    }
}

/// An account as its owner and the app see it.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct User {
    id: Uuid,
    #[schema(required)]
    email: Option<String>,
    #[schema(required, format = DateTime)]
    email_verified_at: Option<String>,
    #[schema(required)]
    phone: Option<String>,
    #[schema(required, format = DateTime)]
    phone_verified_at: Option<String>,
    #[schema(required)]
    telegram_id: Option<i64>,
    #[schema(required)]
    nickname: Option<String>,
    nickname_setup_required: bool,
    auth_providers: Vec<AuthProvider>,
    onboarding_status: Onboarding,
    /// Whether a code to the phone is a second factor.
    two_factor: bool,
    /// Present if an authenticator app is a second factor.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    totp: Option<Totp>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Totp {
    recovery_codes_left: usize,
}

impl Account {
    pub fn new(id: Uuid, target: &Target, now: Timestamp) -> Self {
        let mut account = Self::empty(id, now);
        account.prove(target, now);
        account
    }

    /// With no way in yet.
    pub fn empty(id: Uuid, now: Timestamp) -> Self {
        Self {
            id,
            revision: String::new(),
            created_at: now,
            email: None,
            phone: None,
            former_targets: Vec::new(),
            telegram_id: None,
            telegram_link: None,
            nickname: None,
            password_hash: None,
            has_signed_in_by_code: false,
            onboarding_status: Onboarding::Pending,
            two_factor: false,
            disabled: false,
            generation: 0,
            voided_at: Timestamp::default(),
            kept_device: None,
            unlocks: 0,
            told_of_lock_at: None,
            former_telegram_ids: Vec::new(),
            imported_from: None,
            factors_revision: None,
            factors: Factors::default(),
        }
    }

    /// Takes the place of the account's target of the same kind.
    pub fn prove(&mut self, target: &Target, at: Timestamp) {
        let place = if target.is_phone() { &mut self.phone } else { &mut self.email };
        let old = place.replace(Proven { target: target.clone(), at });
        self.give_up(old.filter(|old| old.target != *target), at);
    }

    fn give_up(&mut self, old: Option<Proven>, at: Timestamp) {
        if old.is_some() {
            self.void_issued(at);
        }
        self.former_targets.splice(0..0, old.map(|old| Past::of(&old.target, at)));
        self.former_targets.truncate(FORMER_TARGETS_KEPT);
    }

    pub fn erasure(&self, now: Timestamp) -> Erasure {
        let targets =
            self.targets().map(|target| Past::of(target, now)).chain(self.former_targets.iter().cloned());
        let telegram_ids = self.former_telegram_ids.iter().copied().chain(self.telegram_id).collect();
        Erasure { targets: targets.collect(), account: Some((self.id, now)), telegram_ids }
    }

    pub fn targets(&self) -> impl Iterator<Item = &Target> {
        self.email.iter().chain(&self.phone).map(|proven| &proven.target)
    }

    pub fn mailbox(&self) -> Option<&Target> {
        self.email.as_ref().map(|proven| &proven.target)
    }

    pub fn has(&self, target: &Target) -> bool {
        self.targets().any(|own| own.address() == target.address())
    }

    pub fn check_enabled(&self) -> Result<(), Error> {
        if self.disabled { Err(Error::Forbidden(Forbidden::AccountDisabled)) } else { Ok(()) }
    }

    /// Whether proving `target` may start a sign-in or a reset. A phone that is the second factor may not.
    pub fn check_first_factor(&self, target: &Target) -> Result<(), Error> {
        self.check_enabled()?;
        if self.two_factor && target.is_phone() {
            Err(Error::Forbidden(Forbidden::PhoneIsSecondFactor))
        } else {
            Ok(())
        }
    }

    /// Ends every session, and all that `void_issued` does.
    pub fn void_sign_ins(&mut self, now: Timestamp) {
        self.generation += 1;
        self.void_issued(now);
    }

    /// Ends every code, proof, ticket, link, voice token and device token so far.
    pub fn void_issued(&mut self, now: Timestamp) {
        (self.voided_at, self.telegram_link, self.kept_device) = (now, None, None);
    }

    /// Changes whenever a credential does. A token that names the account carries it.
    pub fn stamp(&self) -> String {
        let proven = self.phone.as_ref().map(|phone| phone.target.address()).unwrap_or_default();
        short_fingerprint(&[
            &format!("{} {} {}", self.generation, self.voided_at.0, self.factors.changes),
            proven,
        ])
    }

    pub fn needs_second_factor(&self) -> bool {
        self.two_factor || self.factors.app.is_some()
    }

    /// Adds or removes a factor, which is a change of credentials.
    pub fn change_factors(&mut self, now: Timestamp, change: impl FnOnce(&mut Factors)) {
        change(&mut self.factors);
        self.factors.changes += 1;
        self.void_issued(now);
    }

    /// Telegram alone is not enough, since it yields no tokens.
    pub fn check_has_way_in(&self) -> Result<(), Error> {
        if self.contact().is_some() || self.factors.has_way_in() {
            Ok(())
        } else {
            Err(Error::Conflict(Conflict::LastWayIn))
        }
    }

    pub fn trusts(&self, device: &Device) -> bool {
        device.issued_at >= self.voided_at || self.kept_device.as_ref() == Some(&device.id)
    }

    /// Where a notice goes. Mail comes first, since it is free.
    pub fn contact(&self) -> Option<&Target> {
        self.targets().next()
    }

    /// False if the owner has been told within a day.
    pub fn note_lock(&mut self, now: Timestamp) -> bool {
        let is_due = self.told_of_lock_at.is_none_or(|told| told.plus(DAY) <= now);
        self.told_of_lock_at = if is_due { Some(now) } else { self.told_of_lock_at };
        is_due
    }

    pub fn unlink_telegram(&mut self) {
        self.former_telegram_ids.splice(..0, self.telegram_id.take());
        self.former_telegram_ids.truncate(FORMER_TARGETS_KEPT);
    }

    /// For a number that is someone else's now, and who may have signed in with it. Says whether there was one.
    pub fn lose_phone(&mut self, now: Timestamp) -> bool {
        let Some(old) = self.phone.take() else { return false };
        self.two_factor = false;
        self.give_up(Some(old), now);
        self.void_sign_ins(now);
        true
    }

    /// Whether a link from the app is pending and, if `fingerprint` is given, is that one.
    pub fn check_link(&self, fingerprint: Option<&str>, now: Timestamp) -> Result<(), Error> {
        let is_it = |link: &Link| {
            link.expires_at > now && fingerprint.is_none_or(|offered| same_secret(offered, &link.fingerprint))
        };
        if self.telegram_link.as_ref().is_some_and(is_it) { Ok(()) } else { Err(Error::InvalidToken) }
    }

    pub fn link_telegram(&mut self, telegram_id: i64) -> Result<(), Error> {
        self.check_enabled()?;
        if self.telegram_id.is_some_and(|own| own != telegram_id) {
            return Err(Error::Conflict(Conflict::HasTelegram));
        }
        (self.telegram_id, self.telegram_link) = (Some(telegram_id), None);
        Ok(())
    }

    pub fn set_two_factor(&mut self, on: bool) -> Result<(), Error> {
        if on && (self.email.is_none() || self.phone.is_none()) {
            return Err(Error::Conflict(Conflict::NeedsEmailAndPhone));
        }
        self.two_factor = on;
        Ok(())
    }

    /// For someone who has lost the phone. It goes too, or it would become a first factor. Says whether it was on.
    pub fn drop_second_factor(&mut self, now: Timestamp) -> bool {
        let had_app = self.factors.app.is_some();
        if had_app {
            self.change_factors(now, |factors| factors.app = None);
            self.void_sign_ins(now);
        }
        (self.two_factor && self.lose_phone(now)) || had_app
    }

    /// A password is used with an address, so it needs one.
    pub fn set_password(&mut self, hash: &str) -> Result<(), Error> {
        self.email.as_ref().ok_or(Error::Conflict(Conflict::NeedsEmail))?;
        self.password_hash = Some(hash.to_owned());
        Ok(())
    }

    pub fn remove_phone(&mut self, now: Timestamp) -> Result<(), Error> {
        if self.two_factor {
            return Err(Error::Conflict(Conflict::SecondFactorIsOn));
        }
        let old = self.phone.take();
        self.give_up(old, now);
        self.check_has_way_in()
    }

    pub fn user(&self) -> User {
        let (password, telegram) = (self.password_hash.is_some(), self.telegram_id.is_some());
        let has = |provider| self.factors.identities.iter().any(|identity| identity.provider == provider);
        let providers = [
            (AuthProvider::Credentials, password),
            (
                AuthProvider::Otp,
                self.has_signed_in_by_code || !(password || telegram || self.factors.has_way_in()),
            ),
            (AuthProvider::Telegram, telegram),
            (AuthProvider::Passkey, !self.factors.passkeys.is_empty()),
            (AuthProvider::Google, has(IdentityProvider::Google)),
            (AuthProvider::Apple, has(IdentityProvider::Apple)),
        ];
        let address =
            |proven: &Option<Proven>| proven.as_ref().map(|proven| proven.target.address().to_owned());
        let verified_at = |proven: &Option<Proven>| proven.as_ref().map(|proven| proven.at.rfc3339());
        User {
            id: self.id,
            email: address(&self.email),
            email_verified_at: verified_at(&self.email),
            phone: address(&self.phone),
            phone_verified_at: verified_at(&self.phone),
            telegram_id: self.telegram_id,
            nickname: self.nickname.clone(),
            nickname_setup_required: self.nickname.is_none(),
            auth_providers: providers
                .into_iter()
                .filter(|(_, has)| *has)
                .map(|(provider, _)| provider)
                .collect(),
            onboarding_status: self.onboarding_status,
            two_factor: self.two_factor,
            totp: self.factors.app.as_ref().map(|app| Totp { recovery_codes_left: app.recovery_codes.len() }),
        }
    }
}
