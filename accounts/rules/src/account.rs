//! An account as it is stored.

use rules::Error;
use rules::challenge::Challenge;
use rules::error::{Conflict, Forbidden};
use rules::history::{Erasure, Past};
use rules::stored::AsRead;
use rules::target::Target;
use rules::time::{DAY, Timestamp};
use serde::{Deserialize, Serialize};
use strum::{EnumString, VariantNames};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::factors::Factors;
use crate::lineage::Lineage;
use crate::link::Link;
use crate::profile::{Edits, Profile};
use crate::ways_in::{Kind, Origin, Source, WayIn};

const FORMER_TARGETS_KEPT: usize = 20;
/// These stay too, so that a thief cannot push the owner's own out by changing address again and again.
const EARLIEST_TARGETS_KEPT: usize = 10;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Account {
    pub id: Uuid,
    /// Changes with every write. Empty until the account is stored.
    pub revision: String,
    #[serde(default, skip_serializing)]
    pub as_read: AsRead,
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
    // From here to `lineage`, the fields belong to `endings`.
    pub(crate) generation: u32,
    /// When a credential last changed. Codes and device tokens name no account, so they are judged by their time.
    pub(crate) voided_at: Timestamp,
    /// The device that made that change, whose token outlives it.
    #[serde(default)]
    pub(crate) kept_device: Option<String>,
    #[serde(skip)]
    pub lineage: Lineage,
    /// The revision of the lineage that goes with this one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lineage_revision: Option<String>,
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
    #[serde(skip)]
    pub profile: Profile,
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

impl Account {
    /// For whoever gave the right code to `challenge`.
    pub fn new(id: Uuid, challenge: &Challenge, now: Timestamp) -> Self {
        let (mut account, target) = (Self::empty(id, now), &challenge.purpose.target);
        account.prove(target, now);
        account.note_origin(WayIn::target(target), challenge.asked_at(), Source::default());
        account
    }

    /// With no way in yet.
    pub fn empty(id: Uuid, now: Timestamp) -> Self {
        Self {
            id,
            revision: String::new(),
            as_read: AsRead::default(),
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
            lineage: Lineage::default(),
            lineage_revision: None,
            unlocks: 0,
            told_of_lock_at: None,
            former_telegram_ids: Vec::new(),
            imported_from: None,
            factors_revision: None,
            factors: Factors::default(),
            profile: Profile::default(),
        }
    }

    pub fn is_stored(&self) -> bool {
        !self.revision.is_empty()
    }

    /// For a target that it has, or of a kind that it lacks. [`Account::change_target`] replaces one.
    pub fn prove(&mut self, target: &Target, at: Timestamp) {
        let place = if target.is_phone() { &mut self.phone } else { &mut self.email };
        *place = Some(Proven { target: target.clone(), at });
    }

    /// For an account that is being made, whose owner someone else vouches for.
    pub fn vouch_for(&mut self, target: &Target, now: Timestamp) {
        self.prove(target, now);
        self.note_origin(WayIn::target(target), now, Source::default());
    }

    pub fn edit(&mut self, edits: &Edits) -> Result<(), Error> {
        self.nickname = edits.nickname.clone().or(self.nickname.take());
        self.profile.edit(edits)
    }

    /// The account's own, or else `asked`: that of the call which causes the notice.
    pub fn language_or<'a>(&'a self, asked: &'a str) -> &'a str {
        self.profile.locale.as_deref().unwrap_or(asked)
    }

    pub fn ways_in(&self) -> Vec<WayIn> {
        let Factors { passkeys, identities, .. } = &self.factors;
        (self.password_hash.iter().map(|_| WayIn::password()))
            .chain(self.targets().map(WayIn::target))
            .chain(passkeys.iter().map(|passkey| WayIn::passkey(&passkey.id)))
            .chain(identities.iter().map(WayIn::identity))
            .chain(self.telegram_id.map(WayIn::telegram))
            .collect()
    }

    pub fn note_origin(&mut self, way_in: WayIn, since: Timestamp, source: Source) {
        self.lineage.origins.retain(|origin| origin.way_in != way_in);
        self.lineage.origins.push(Origin { way_in, since, source });
    }

    pub(crate) fn origin(&self, way_in: &WayIn) -> Option<&Origin> {
        self.lineage.origins.iter().find(|origin| origin.way_in == *way_in)
    }

    /// When the password alone vouched for `way_in`, if that is how it came.
    pub fn password_behind(&self, way_in: &WayIn) -> Option<Timestamp> {
        self.origin(way_in)?.source.password_at
    }

    /// The source of a way in that joins by `target`.
    pub fn through(&self, target: &Target) -> Source {
        let target = WayIn::target(target);
        Source { password_at: self.password_behind(&target), target: Some(target) }
    }

    /// By itself it ends nothing, so only [`Account::remove`] calls it.
    pub(crate) fn take_off(&mut self, way_in: &WayIn, now: Timestamp) {
        self.lineage.origins.retain(|origin| origin.way_in != *way_in);
        match way_in.kind {
            Kind::Password => self.password_hash = None,
            Kind::Email | Kind::Phone => {
                let old = if way_in.kind == Kind::Phone { self.phone.take() } else { self.email.take() };
                self.former_targets.splice(..0, old.map(|old| Past::of(&old.target, now)));
                if self.former_targets.len() > FORMER_TARGETS_KEPT + EARLIEST_TARGETS_KEPT {
                    self.former_targets.remove(FORMER_TARGETS_KEPT);
                }
            }
            Kind::Passkey => self.factors.passkeys.retain(|it| WayIn::passkey(&it.id) != *way_in),
            Kind::Google | Kind::Apple => self.factors.identities.retain(|it| WayIn::identity(it) != *way_in),
            Kind::Telegram => {
                self.former_telegram_ids.splice(..0, self.telegram_id.take());
                self.former_telegram_ids.truncate(FORMER_TARGETS_KEPT);
            }
        }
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
        self.proven(target).is_some()
    }

    pub(crate) fn proven(&self, target: &Target) -> Option<&Proven> {
        self.email.iter().chain(&self.phone).find(|own| own.target.address() == target.address())
    }

    pub fn check_enabled(&self) -> Result<(), Error> {
        if self.disabled { Err(Error::Forbidden(Forbidden::AccountDisabled)) } else { Ok(()) }
    }

    /// The phone, if a code to it is a second factor.
    pub fn second_phone(&self) -> Option<&Target> {
        self.phone.as_ref().filter(|_| self.two_factor).map(|phone| &phone.target)
    }

    pub fn needs_second_factor(&self) -> bool {
        self.two_factor || self.factors.app.is_some()
    }

    /// Telegram alone is not enough, since it yields no tokens.
    pub fn check_has_way_in(&self) -> Result<(), Error> {
        if self.contact().is_some() || self.factors.has_way_in() {
            Ok(())
        } else {
            Err(Error::Conflict(Conflict::LastWayIn))
        }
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

    /// A password is used with an address, so it needs one.
    pub fn set_password(&mut self, hash: &str) -> Result<(), Error> {
        self.check_may_have_password()?;
        self.password_hash = Some(hash.to_owned());
        Ok(())
    }

    /// A password signs in only with an address.
    pub fn check_may_have_password(&self) -> Result<(), Error> {
        self.email.as_ref().map(drop).ok_or(Error::Conflict(Conflict::NeedsEmail))
    }
}
