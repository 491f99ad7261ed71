//! The changes that touch several of an account's ways in at once.

use rules::Error;
use rules::error::Conflict;
use rules::history::Past;
use rules::target::Target;
use rules::time::Timestamp;

use crate::account::Account;
use crate::endings::Event;
use crate::factors::{Identity, MOST, Passkey};
use crate::session::Session;
use crate::ways_in::{Kind, Source, WayIn};

/// Of their ids and keys as stored, in bytes. A device chooses those sizes, and each sign-in by passkey writes them all.
const ROOM_FOR_PASSKEYS: usize = 12_000;

impl Account {
    /// Puts a target that the owner has proved in the place of the one of its kind. Gives what went.
    pub fn change_target(
        &mut self,
        target: &Target,
        asked_at: Timestamp,
        caller: &Session,
        now: Timestamp,
    ) -> Vec<WayIn> {
        let (new, is_new) = (WayIn::target(target), !self.has(target));
        let event = if target.is_phone() { Event::PhoneChanged } else { Event::AddressChanged };
        let gone = match is_new && self.ways_in().iter().any(|old| old.kind == new.kind) {
            true => self.remove(event, |old| old.kind == new.kind, Some(caller), now),
            false => Vec::new(),
        };
        self.prove(target, now);
        if is_new {
            self.note_origin(new, asked_at, caller.as_source(now));
        }
        gone
    }

    pub fn add_passkey(&mut self, passkey: Passkey, source: Source, now: Timestamp) -> Result<(), Error> {
        check_room(&self.factors.passkeys)?;
        let sizes =
            self.factors.passkeys.iter().chain([&passkey]).map(|it| it.id.len() + it.public_key.len());
        if sizes.sum::<usize>() > ROOM_FOR_PASSKEYS {
            return Err(Error::Conflict(Conflict::TooManyWaysIn));
        }
        self.note_origin(WayIn::passkey(&passkey.id), now, source);
        self.factors.passkeys.push(passkey);
        Ok(())
    }

    pub fn add_identity(&mut self, identity: Identity, source: Source, now: Timestamp) -> Result<(), Error> {
        check_room(&self.factors.identities)?;
        self.note_origin(WayIn::identity(&identity), now, source);
        self.factors.identities.push(identity);
        Ok(())
    }

    pub fn link_telegram(&mut self, telegram_id: i64, source: Source, now: Timestamp) -> Result<(), Error> {
        self.check_enabled()?;
        match self.telegram_id.replace(telegram_id) {
            Some(own) if own != telegram_id => return Err(Error::Conflict(Conflict::HasTelegram)),
            Some(_) => {}
            None => self.note_origin(WayIn::telegram(telegram_id), now, source),
        }
        self.telegram_link = None;
        Ok(())
    }

    /// Says whether that changed it.
    pub fn set_two_factor(&mut self, on: bool, now: Timestamp) -> Result<bool, Error> {
        if on == self.two_factor {
            return Ok(false);
        }
        if on && (self.email.is_none() || self.phone.is_none()) {
            return Err(Error::Conflict(Conflict::NeedsEmailAndPhone));
        }
        self.two_factor = on;
        self.undergo(if on { Event::SecondFactorOn } else { Event::SecondFactorOff }, now);
        Ok(true)
    }

    pub fn set_disabled(&mut self, disabled: bool, now: Timestamp) {
        self.disabled = disabled;
        if disabled {
            self.undergo(Event::Disabled, now);
        }
    }

    /// Gives what went.
    pub fn remove_phone(&mut self, caller: &Session, now: Timestamp) -> Result<Vec<WayIn>, Error> {
        if self.two_factor {
            return Err(Error::Conflict(Conflict::SecondFactorIsOn));
        }
        let gone = match self.phone {
            Some(_) => self.remove(Event::PhoneRemoved, |it| it.kind == Kind::Phone, Some(caller), now),
            None => Vec::new(),
        };
        self.check_has_way_in().map(|()| gone)
    }

    /// For a number that is someone else's now, and who may have signed in with it. Says whether there was one.
    pub fn lose_phone(&mut self, now: Timestamp) -> bool {
        let had_one = self.phone.is_some();
        if had_one {
            self.two_factor = false;
            self.remove(Event::SupportRemovesPhone, |it| it.kind == Kind::Phone, None, now);
        }
        had_one
    }

    /// For someone who has lost the phone. It goes too, or it would become a first factor. Says whether it was on.
    pub fn drop_second_factor(&mut self, now: Timestamp) -> bool {
        let was_on = self.needs_second_factor();
        if was_on {
            self.factors.app = None;
            let by_phone = std::mem::take(&mut self.two_factor);
            self.remove(Event::SupportResetsSecondFactor, |it| by_phone && it.kind == Kind::Phone, None, now);
        }
        was_on
    }

    /// Leaves `keep`, a target that the account has or had, as its only way in.
    pub fn secure(&mut self, keep: &Target, now: Timestamp) -> Result<(), Error> {
        let fingerprint = Past::of(keep, now).fingerprint;
        if !(self.has(keep) || self.former_targets.iter().any(|it| it.fingerprint == fingerprint)) {
            return Err(Error::Conflict(Conflict::NeverItsTarget));
        }
        let kept = WayIn::target(keep);
        (self.two_factor, self.factors.app, self.factors.pending_app) = (false, None, None);
        self.remove(Event::SupportSecures, |it| *it != kept, None, now);
        if !self.has(keep) {
            self.prove(keep, now);
        }
        // Support has vouched for it, so no later reset takes it.
        self.note_origin(kept, now, Source::default());
        Ok(())
    }
}

fn check_room<T>(of_one_kind: &[T]) -> Result<(), Error> {
    if of_one_kind.len() < MOST { Ok(()) } else { Err(Error::Conflict(Conflict::TooManyWaysIn)) }
}
