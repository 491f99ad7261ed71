//! A request for a code.

use rules::challenge::Wording;
use rules::code::Code;
use rules::history::{Caller, Event, EventKind, Human};
use rules::owner::{Lane, Owner};
use rules::sending::LimitKey;
use rules::target::{Channel, Target};

pub struct Request {
    pub target: Target,
    pub context: String,
    /// Whether the context is one of those closed to the public routes.
    pub private: bool,
    pub lane: Lane,
    pub owner: Option<Owner>,
    /// Whose share of a lane's budgets it spends, if not the owner's.
    pub account: Option<Owner>,
    pub channel: Channel,
    pub wording: Wording,
    pub bind: Option<String>,
    /// A fingerprint of the `Idempotency-Key` and the request's body.
    pub idempotency: Option<String>,
    pub caller: Caller,
    pub limit_keys: Vec<LimitKey>,
    pub human: Human,
    /// Whether it came with a valid access token.
    pub is_signed_in: bool,
    /// Go through every step but the sending, so that the caller cannot tell there was nothing to send.
    pub withheld: bool,
    /// A trusted caller's own code, in place of a random one.
    pub code: Option<Code>,
}

impl Request {
    /// A request in one of the contexts that are closed to the public routes.
    pub fn private(target: &Target, context: &str, locale: &str, caller: &Caller) -> Self {
        Self {
            target: target.clone(),
            context: context.to_owned(),
            private: true,
            lane: Lane::Public,
            owner: None,
            account: None,
            channel: target.default_channel(),
            wording: Wording { locale: locale.to_owned(), ..Wording::default() },
            bind: None,
            idempotency: None,
            caller: caller.clone(),
            limit_keys: Vec::new(),
            human: Human::Vouched,
            is_signed_in: false,
            withheld: false,
            code: None,
        }
    }

    pub(crate) fn account(&self) -> Option<&Owner> {
        self.account.as_ref().or(self.owner.as_ref()).filter(|_| self.lane != Lane::Public)
    }

    pub(crate) fn event(&self, challenge_id: Option<uuid::Uuid>) -> Event {
        Event::of(EventKind::Request, &self.target, &self.context, challenge_id, &self.caller)
    }
}
