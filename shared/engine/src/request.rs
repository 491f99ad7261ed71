//! A request for a code.

use rules::challenge::Wording;
use rules::code::Code;
use rules::history::{Caller, Event, EventKind, Human};
use rules::owner::{Lane, Owner};
use rules::sending::LimitKey;
use rules::target::{Channel, ChannelChoice, Target};
use runtime::settings::{RELAYED, Settings};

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
    /// Whether any of `auto`'s channels may take the place of `channel`.
    pub is_auto: bool,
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
    pub relayed: Option<Relayed>,
}

/// What is known of a code that another service has made, and will check.
#[derive(Clone, Copy)]
pub struct Relayed {
    pub lasts_seconds: u32,
    /// Whether we will hear if it is entered.
    pub is_reported: bool,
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
            is_auto: false,
            wording: Wording { locale: locale.to_owned(), ..Wording::default() },
            bind: None,
            idempotency: None,
            caller: caller.clone(),
            limit_keys: Vec::new(),
            human: Human::Vouched,
            is_signed_in: false,
            withheld: false,
            code: None,
            relayed: None,
        }
    }

    pub fn relaying(code: Code, relayed: Relayed, target: &Target, locale: &str, caller: &Caller) -> Self {
        Self { code: Some(code), relayed: Some(relayed), ..Self::private(target, RELAYED, locale, caller) }
    }

    /// With the channel that the caller chose. Call it once the context and `bind` are set.
    pub fn by(self, choice: Option<ChannelChoice>, settings: &Settings) -> Self {
        let Some(choice) = choice else { return self };
        if let Some(channel) = choice.channel() {
            return Self { channel, ..self };
        }
        let Some(policy) = settings.context(&self.context) else { return self };
        let channels = settings.auto_channels(&self.target, policy, self.bind.is_some());
        // An earlier release's worker sends by `channel` alone, and a text reaches the most people.
        let channel = if channels.contains(&Channel::Sms) { Channel::Sms } else { channels[0] };
        Self { channel, is_auto: channels.len() > 1, ..self }
    }

    /// The rules that weigh sends against verified codes apply only if we will hear of its verification.
    pub(crate) fn is_reported(&self) -> bool {
        self.relayed.is_none_or(|relayed| relayed.is_reported)
    }

    pub(crate) fn account(&self) -> Option<&Owner> {
        self.account.as_ref().or(self.owner.as_ref()).filter(|_| self.lane != Lane::Public)
    }

    pub(crate) fn event(&self, challenge_id: Option<uuid::Uuid>) -> Event {
        Event::of(EventKind::Request, &self.target, &self.context, challenge_id, &self.caller)
    }
}
