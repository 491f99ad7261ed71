//! What an admitted request writes: a new challenge or a resend, and the target's new state.

use rules::adaptive::{SendPlaces, ToCount};
use rules::challenge::{Challenge, IssuedCode, Purpose, SentBy};
use rules::code::{Code, Shape};
use rules::digest::fingerprint;
use rules::history::{Route, Trial};
use rules::job::Task;
use rules::owner::{Owner, slot_name};
use rules::sending::{Sending, Slot};
use rules::tally::NetworkCount;
use rules::target_state::{Issued, Replay, TargetState};
use rules::time::Timestamp;
use runtime::settings::Context;
use runtime::{Runtime, random};
use store::{Write, asked, challenges, guesses, jobs, targets};
use uuid::Uuid;

use crate::request::Request;
use crate::sender::DELIVERY_TIME;

pub(crate) struct Reservation {
    pub sending: Sending,
    pub issued: Issued,
    /// As it was written.
    pub state: TargetState,
    /// How the challenge already says that it was sent.
    pub expected: Option<SentBy>,
}

/// Where a send is counted, beside its target's state.
#[derive(Default)]
pub(crate) struct Counted {
    pub at: Timestamp,
    pub network: Option<NetworkCount>,
    /// By the request.
    pub exact_places: Option<SendPlaces>,
    /// These two by the worker.
    pub later_places: Option<SendPlaces>,
    pub in_range: bool,
}

pub(crate) enum Writes {
    /// Nobody can find a new challenge until the state names it, so the two need no transaction.
    InTurn {
        challenge: Box<Write>,
        state: Box<Write>,
    },
    Together(Vec<Write>),
}

#[derive(Clone, Copy)]
pub(crate) struct Issue<'a> {
    pub runtime: &'a Runtime,
    pub request: &'a Request,
    pub owner: Option<&'a Owner>,
    pub policy: &'a Context,
    /// `None` if the worker is to draw it.
    pub code: Option<&'a Code>,
    /// The one that will be tried first.
    pub route: Option<&'a Route>,
    pub trial: Option<&'a Trial>,
    pub counted: &'a Counted,
    pub now: Timestamp,
}

impl Writes {
    pub fn together(self) -> Vec<Write> {
        match self {
            Self::InTurn { challenge, state } => vec![*challenge, *state],
            Self::Together(writes) => writes,
        }
    }
}

impl Issue<'_> {
    pub fn plan(&self, mut state: TargetState) -> (Writes, Reservation) {
        let Self { runtime, request, owner, policy, code, now, .. } = *self;
        let name = slot_name(&request.context, owner);
        let live = state.live_slot(&name, now).cloned();
        let slot = self.next_slot(live.as_ref());
        let (id, is_resend) = (slot.challenge_id, slot.sends > 1);
        let replaced = live.filter(|_| !is_resend).map(|old| old.challenge_id);
        let sending =
            Sending { replaced, slot_before: state.slots.get(&name).cloned(), ..self.sending(&slot) };
        let (stored_code, issued) = (self.stored_code(&sending, &slot), self.reply(&slot));
        // The first route nearly always takes the code, and then the challenge needs no second write.
        let sent = SentBy::first(&slot.send_id, self.route.cloned(), self.trial.cloned());
        let expected = (code.is_some() && !is_resend).then_some(sent);

        state.replays.splice(..0, self.replay(&issued, &slot));
        state.start_send(&name, sending.quota(), slot, runtime.settings.target_windows(policy), now);
        let save_state =
            targets::replace(&request.target, &mut state, &runtime.settings.limits.per_target, now);
        let save_code = if is_resend {
            let attempts = policy.resend_renews.then_some(policy.max_attempts);
            challenges::resend(id, &stored_code, policy.codes_kept(), attempts, now)
        } else {
            challenges::create(&self.new_challenge(&sending, stored_code, expected.clone()))
        };
        let shape = Shape::of(issued.code_length, &policy.alphabet, code, policy.ignores_case());
        let save_code = guesses::with_shape(save_code, &shape);
        let mut others = Vec::from_iter(replaced.map(|old| challenges::cancel(old, &id.to_string(), now)));
        others.extend(asked::note(owner, &sending.purpose, now));
        others.extend(code.is_none().then(|| jobs::create(Task::Send(Box::new(sending.clone())), now)));

        let writes = match !is_resend && others.is_empty() {
            true => Writes::InTurn { challenge: save_code.into(), state: save_state.into() },
            false => Writes::Together([vec![save_code, save_state], others].concat()),
        };
        (writes, Reservation { sending, issued, state, expected })
    }

    /// A request on the same terms as the live challenge resends it. Any other starts a new one.
    fn next_slot(&self, live: Option<&Slot>) -> Slot {
        let Self { request, policy, now, .. } = *self;
        let terms = fingerprint(&[request.bind.as_deref().unwrap_or_default(), request.lane.into()]);
        let resent = live.filter(|slot| slot.terms == terms);
        let kept_expiry = resent.filter(|_| !policy.resend_renews).map(|slot| slot.expires_at);
        Slot {
            challenge_id: resent.map_or_else(Uuid::new_v4, |slot| slot.challenge_id),
            send_id: random::id(),
            terms,
            expires_at: kept_expiry.unwrap_or(now.plus(policy.ttl_seconds)),
            resend_at: now.plus(policy.cooldown_seconds),
            sends: resent.map_or(1, |slot| slot.sends + 1),
            withheld: request.withheld,
        }
    }

    fn sending(&self, slot: &Slot) -> Sending {
        let Self { request, counted, .. } = *self;
        let (range, places) = (counted.in_range, counted.later_places.clone());
        Sending {
            purpose: Purpose {
                id: slot.challenge_id,
                context: request.context.clone(),
                target: request.target.clone(),
                bind: request.bind.clone(),
            },
            send_id: slot.send_id.clone(),
            at: self.now,
            lane: request.lane,
            owner: self.owner.cloned(),
            account: request.account().cloned(),
            channel: request.channel,
            caller: request.caller.clone(),
            limit_keys: request.limit_keys.clone(),
            idempotency: request.idempotency.clone(),
            slot_before: None,
            replaced: None,
            shard: Some(0),
            places: counted.exact_places.clone(),
            to_count: (range || places.is_some()).then_some(ToCount::Send { range, places }),
            counted_at: Some(counted.at).filter(|at| *at != self.now),
            trial: self.trial.filter(|_| slot.sends == 1).cloned(),
            sent_before: None,
        }
    }

    fn stored_code(&self, sending: &Sending, slot: &Slot) -> IssuedCode {
        let (counted, ignore_case) = (self.counted, self.policy.ignores_case());
        let mut places = counted.later_places.clone();
        if let Some((all, exact)) = places.as_mut().zip(counted.exact_places.as_ref()) {
            all.places.extend(exact.places.clone());
        }
        IssuedCode {
            send_id: slot.send_id.clone(),
            hash: self
                .code
                .filter(|_| self.request.relayed.is_none())
                .map(|code| sending.purpose.hash(&self.runtime.keyring, code, ignore_case)),
            ignore_case,
            channel: self.request.channel,
            is_auto: self.request.is_auto,
            wording: self.request.wording.clone(),
            expires_at: slot.expires_at,
            asked_at: self.now,
            rerouted: false,
            counted: counted.network.clone(),
            places,
        }
    }

    fn reply(&self, slot: &Slot) -> Issued {
        Issued {
            challenge_id: slot.challenge_id,
            expires_in: self.now.seconds_until(slot.expires_at),
            resend_at: slot.resend_at,
            resend_in: self.policy.cooldown_seconds,
            code_length: self.code.map_or(self.policy.code_length, |code| code.reveal().len()),
            channel: self.request.channel,
            fallback_reason: None,
        }
    }

    fn replay(&self, issued: &Issued, slot: &Slot) -> Option<Replay> {
        Some(Replay {
            fingerprint: self.request.idempotency.clone()?,
            issued: issued.clone(),
            sending_until: self.code.map(|_| self.now.plus(DELIVERY_TIME.as_secs() as u32 + 5)),
            expires_at: slot.expires_at,
        })
    }

    fn new_challenge(&self, sending: &Sending, code: IssuedCode, sent: Option<SentBy>) -> Challenge {
        Challenge {
            purpose: sending.purpose.clone(),
            lane: sending.lane,
            owner: sending.owner.clone(),
            private: self.policy.private,
            created_at: sending.at,
            expires_at: code.expires_at,
            codes: vec![code],
            codes_kept: self.policy.codes_kept(),
            guesses_used: 0,
            guesses_allowed: self.policy.max_attempts,
            guesses_allowed_before: 0,
            sent,
            verified_at: None,
            accepted_code_at: None,
            verified_with: None,
            verified_by: None,
            spent_at: None,
            spent_with: None,
            cancelled_by: None,
        }
    }
}
