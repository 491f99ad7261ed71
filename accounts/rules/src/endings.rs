//! What ends what. [`Account::undergo`] and [`Account::remove`] end things, and [`Account::holds`] alone
//! says whether a thing still holds. `docs/security.md` has the table.
//!
//! Tokens are not stored, so nothing is struck off one by one. Each names what it came from, and the account
//! keeps just enough to judge that.

use rules::challenge::Challenge;
use rules::device::Device;
use rules::digest::{same_secret, short_fingerprint};
use rules::target::Target;
use rules::time::{DAY, Timestamp};
use strum::{EnumCount, EnumIter};

use crate::account::Account;
use crate::lineage::Removal;
use crate::session::{Session, WHOLE_LIFETIME};
use crate::ways_in::{Kind, WayIn};

/// A reset takes back what the old password alone added within this time.
const RESET_REACHES_BACK: u32 = 30 * DAY;
/// When either list would pass this, all that it could name is ended instead.
const MOST_ENDED_SINGLY: usize = 50;

/// Something that was given out, as it names what it came from.
#[derive(Clone, Copy, strum::EnumDiscriminants)]
#[strum_discriminants(name(HeldKind), derive(EnumIter, EnumCount))]
pub enum Held<'a> {
    Session(&'a Session),
    /// A ticket or a voice token that has no stamp is judged by its generation alone.
    Ticket {
        generation: u32,
        stamp: Option<&'a str>,
    },
    VoiceToken {
        generation: u32,
        stamp: Option<&'a str>,
    },
    TrustedDevice {
        stamp: &'a str,
        id: &'a str,
    },
    /// A right code, or the proof of one.
    Proof(&'a Challenge),
    IdToken {
        issued_at: Timestamp,
    },
    DeviceToken {
        device: &'a Device,
        target: &'a Target,
    },
    /// A link to Telegram. With no fingerprint, whichever is pending.
    Link {
        fingerprint: Option<&'a str>,
    },
}

/// All that can happen to an account and may end something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter)]
pub enum Event {
    Reset,
    NewPassword,
    /// The owner adds a passkey, or links Google or Apple.
    WayInAdded,
    PasskeyRemoved,
    IdentityUnlinked,
    TelegramUnlinked,
    PhoneRemoved,
    AddressChanged,
    PhoneChanged,
    SecondFactorOn,
    SecondFactorOff,
    NewRecoveryCodes,
    SignOut,
    /// From the list of sign-ins.
    DeviceEnded,
    SignOutEverywhere,
    SupportUnlocks,
    SupportResetsSecondFactor,
    SupportRemovesPhone,
    SupportRemovesPasskeys,
    SupportRemovesIdentities,
    SupportSecures,
    Disabled,
    Erased,
}

/// What an event ends, beside the ways in that it removes and what came from those.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    NothingElse,
    /// A pending link to Telegram, which the device or the person that is being shut out may hold.
    Link,
    /// Every code, proof, ID token, ticket, link, voice token, device token and trusted device so far.
    AllButSessions,
    Everything,
}

impl Event {
    fn reach(self) -> Reach {
        match self {
            Self::SignOut | Self::SupportUnlocks => Reach::NothingElse,
            Self::TelegramUnlinked | Self::DeviceEnded => Reach::Link,
            Self::WayInAdded
            | Self::PasskeyRemoved
            | Self::IdentityUnlinked
            | Self::PhoneRemoved
            | Self::AddressChanged
            | Self::PhoneChanged
            | Self::SecondFactorOff
            | Self::NewRecoveryCodes => Reach::AllButSessions,
            Self::Reset
            | Self::NewPassword
            // A sign-in that never passed the second factor must not be able to undo it.
            | Self::SecondFactorOn
            | Self::SignOutEverywhere
            | Self::SupportResetsSecondFactor
            | Self::SupportRemovesPhone
            | Self::SupportRemovesPasskeys
            | Self::SupportRemovesIdentities
            | Self::SupportSecures
            | Self::Disabled
            | Self::Erased => Reach::Everything,
        }
    }
}

/// Whose a target or an identity is. A proof or an ID token names no account, so this is what judges one.
pub struct Tenure {
    pub holder: Option<Account>,
    /// When an account last gave it up, if that was lately.
    pub released_at: Option<Timestamp>,
}

impl Tenure {
    pub fn holds(&self, held: Held, now: Timestamp) -> bool {
        let is_former_holders = self.released_at.is_some_and(|released_at| match held {
            Held::Proof(challenge) => challenge.was_asked_before(released_at),
            Held::IdToken { issued_at } => is_earlier_second(issued_at, released_at),
            _ => false,
        });
        !is_former_holders && self.holder.as_ref().is_none_or(|account| account.holds(held, now))
    }
}

/// An ID token's provider counts whole seconds.
fn is_earlier_second(issued_at: Timestamp, than: Timestamp) -> bool {
    issued_at.epoch_seconds() < than.epoch_seconds()
}

impl Account {
    pub fn holds(&self, held: Held, now: Timestamp) -> bool {
        let is_current = |generation: u32| generation == self.generation && !self.disabled;
        match held {
            Held::Session(session) => {
                session.user_id == self.id
                    && is_current(session.generation)
                    && session.ends_at() > now
                    && !self.lineage.removals.iter().any(|removal| removal.ends(session))
            }
            Held::Ticket { generation, stamp } => {
                is_current(generation) && stamp.is_none_or(|it| it == self.ticket_stamp())
            }
            Held::VoiceToken { generation, stamp } => {
                is_current(generation) && self.phone.is_some() && stamp.is_none_or(|it| it == self.stamp())
            }
            Held::TrustedDevice { stamp, id } => {
                stamp == self.stamp() && !self.lineage.ended_trusts.iter().any(|ended| ended == id)
            }
            Held::Proof(challenge) => {
                // A code that put its target on the account may itself be the latest change.
                let made_the_change = challenge.verified_by == Some(self.id)
                    && self.proven(&challenge.purpose.target).is_some_and(|it| it.at >= self.voided_at);
                made_the_change || !challenge.was_asked_before(self.voided_at)
            }
            Held::IdToken { issued_at } => !is_earlier_second(issued_at, self.voided_at),
            Held::DeviceToken { device, target } => {
                // One from before the account had the target may be its former holder's.
                let since = self.origin(&WayIn::target(target)).map(|it| it.since).unwrap_or_default();
                device.issued_at >= since
                    && (device.issued_at >= self.voided_at || self.kept_device.as_ref() == Some(&device.id))
            }
            Held::Link { fingerprint } => self.telegram_link.as_ref().is_some_and(|link| {
                link.expires_at > now && fingerprint.is_none_or(|it| same_secret(it, &link.fingerprint))
            }),
        }
    }

    pub fn undergo(&mut self, event: Event, now: Timestamp) {
        self.end(event.reach(), now);
    }

    /// Removes the ways in that `is_doomed` picks, with the sessions that they began and the ways in that
    /// joined by them, except the one by which `caller` signed in. Gives what went.
    pub fn remove(
        &mut self,
        event: Event,
        is_doomed: impl Fn(&WayIn) -> bool,
        caller: Option<&Session>,
        now: Timestamp,
    ) -> Vec<WayIn> {
        let (mut gone, others): (Vec<_>, Vec<_>) = self.ways_in().into_iter().partition(is_doomed);
        let joined_by_those = |way_in: &WayIn| {
            self.origin(way_in).and_then(|it| it.source.target.as_ref()).is_some_and(|it| gone.contains(it))
        };
        let (spared, following): (Vec<_>, Vec<_>) = others
            .into_iter()
            .filter(joined_by_those)
            .partition(|way_in| caller.is_some_and(|session| session.came_by(way_in)));
        gone.extend(following);
        for origin in self.lineage.origins.iter_mut().filter(|it| spared.contains(&it.way_in)) {
            origin.source.target = None;
        }
        gone.iter().for_each(|way_in| self.take_off(way_in, now));
        self.undergo(event, now);
        if event.reach() < Reach::Everything {
            self.end_sessions_by(&gone, now);
        }
        gone
    }

    /// Removes what the old password alone added lately, but neither a second factor nor `proved`, which
    /// received the reset's code. Gives what went.
    pub fn undo_old_password(&mut self, proved: &Target, now: Timestamp) -> Vec<WayIn> {
        let doomed: Vec<WayIn> = self
            .lineage
            .origins
            .iter()
            .filter(|it| it.source.password_at.is_some_and(|at| at.plus(RESET_REACHES_BACK) > now))
            .map(|it| it.way_in.clone())
            .filter(|it| *it != WayIn::target(proved) && !(self.two_factor && it.kind == Kind::Phone))
            .collect();
        self.remove(Event::Reset, |way_in| doomed.contains(way_in), None, now)
    }

    /// The trust that `session` was given or was let in by, unless the owner has ended it from the list.
    pub fn trust_of(&self, session: &Session) -> Option<String> {
        session
            .trust_id()
            .filter(|id| !self.lineage.ended_trusts.iter().any(|it| it == id))
            .map(str::to_owned)
    }

    /// Ends what the device of `session` holds beside the session itself.
    pub fn end_device(&mut self, session: &Session, now: Timestamp) {
        self.undergo(Event::DeviceEnded, now);
        self.lineage.ended_trusts.extend(self.trust_of(session));
        if self.lineage.ended_trusts.len() > MOST_ENDED_SINGLY {
            self.end(Reach::AllButSessions, now);
        }
    }

    /// Lets one device's token outlive the change that it made.
    pub fn spare_device(&mut self, device_id: Option<String>) {
        self.kept_device = device_id;
    }

    /// When a credential last changed.
    pub fn changed_at(&self) -> Timestamp {
        self.voided_at
    }

    /// Sessions, tickets and voice tokens carry the number that they were made under.
    pub fn generation(&self) -> u32 {
        self.generation
    }

    /// Changes whenever a credential does. A token that names the account carries it.
    pub fn stamp(&self) -> String {
        let phone = self.phone.as_ref().map(|phone| phone.target.address()).unwrap_or_default();
        short_fingerprint(&[
            &format!("{} {} {}", self.generation, self.voided_at.0, self.factors.changes),
            phone,
        ])
    }

    /// With the address in it, so that a sign-in begun with one address cannot end as another's.
    pub fn ticket_stamp(&self) -> String {
        short_fingerprint(&[&self.stamp(), self.mailbox().map_or("", Target::address)])
    }

    fn end(&mut self, reach: Reach, now: Timestamp) {
        if reach >= Reach::Link {
            self.telegram_link = None;
        }
        if reach >= Reach::AllButSessions {
            (self.voided_at, self.kept_device) = (now, None);
            self.factors.changes += 1;
            self.lineage.ended_trusts.clear();
        }
        if reach == Reach::Everything {
            self.generation += 1;
            self.lineage.removals.clear();
        }
    }

    fn end_sessions_by(&mut self, gone: &[WayIn], now: Timestamp) {
        self.lineage.removals.retain(|removal| removal.at.plus(WHOLE_LIFETIME) > now);
        // Telegram begins no session.
        let removals = gone.iter().filter(|way_in| way_in.kind != Kind::Telegram).map(|way_in| Removal {
            way_in: way_in.clone(),
            changes: self.factors.changes,
            at: now,
        });
        self.lineage.removals.extend(removals);
        if self.lineage.removals.len() > MOST_ENDED_SINGLY {
            self.end(Reach::Everything, now);
        }
    }
}

impl Removal {
    /// A session that began later came by the same way in once it had been added again.
    fn ends(&self, session: &Session) -> bool {
        let began_before = session.changes.map_or(session.signed_in_at <= self.at, |it| it < self.changes);
        began_before && session.came_by(&self.way_in)
    }
}
