//! Asking for a code: reserve quota and store the hash, send, then settle.
//!
//! Storing comes first, so that nothing is sent unless the store has confirmed it.

use std::sync::Arc;

use crate::sender::{BotToken, CodeToSend, Sender};
use rules::Error;
use rules::challenge::{Lane, Wording};
use rules::code::Code;
use rules::error::Problem;
use rules::history::{Caller, Event, EventKind, Human, ProviderResult};
use rules::job::LimitKey;
use rules::owner::Owner;
use rules::target::{Channel, Target};
use rules::target_state::Issued;
use runtime::settings::{Context, Puzzle};
use runtime::{Runtime, log};
use store::Store;

use crate::gate;
use crate::issue::Reservation;
use crate::records::accepted;
use crate::refusal::refuse;
use crate::reserve::{Reserved, reserve};
use crate::settle::Settle;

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

pub struct Sent {
    pub issued: Issued,
    /// Only ever set by the development fallback.
    pub dev_code: Option<Code>,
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

pub struct Requests {
    runtime: Arc<Runtime>,
    store: Store,
    sender: Arc<dyn Sender>,
}

impl Requests {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self { runtime: runtime.clone(), store: Store::of(runtime), sender }
    }

    /// Passes if there is no bot check, or it accepts the request's token. A refusal is recorded.
    pub async fn check_human(&self, request: &Request) -> Result<(), Error> {
        let (Some(check), Human::Claimed(token)) = (self.sender.bot_check(), &request.human) else {
            return Ok(());
        };
        if token.is_none() && self.runtime.settings.turnstile.when == Puzzle::Suspicious {
            return Ok(());
        }
        self.validate(request)?;
        let (token, repeat) = (token.as_deref(), request.idempotency.as_deref());
        match check.check(&BotToken { token, ip: request.caller.ip, target: &request.target, repeat }).await {
            Ok(()) => Ok(()),
            Err(error) => Err(self.refuse(request.event(None), error).await),
        }
    }

    pub async fn request(&self, request: &Request) -> Result<Sent, Error> {
        self.request_by(self.sender.as_ref(), request).await
    }

    async fn refuse(&self, event: Event, error: Error) -> Error {
        refuse(&self.store, event, error, self.runtime.now()).await
    }

    /// The checks that need no I/O. Gives the context's policy.
    fn validate(&self, request: &Request) -> Result<&Context, Error> {
        log::note_target(&request.target);
        let policy = self.runtime.context(&request.context, request.private)?;
        if !request.target.suits(request.channel) {
            return Err(Error::bad("channel", Problem::UnsuitableChannel));
        }
        if !self.offers_channel(request, policy) {
            return Err(Error::bad("channel", Problem::ChannelNotOffered));
        }
        Ok(policy)
    }

    /// Choosing a channel that has no provider is the caller's mistake, and must not raise the alarm for failed
    /// sends. A default channel that has none is the deployment's.
    fn offers_channel(&self, request: &Request, policy: &Context) -> bool {
        let is_served = |channel| self.runtime.settings.serves(&request.target, channel, policy);
        request.channel == request.target.default_channel()
            || is_served(request.channel)
            || policy.fallback_channel.is_some_and(is_served)
            || self.runtime.fallback_enabled
    }

    /// For a caller who has a say in the message.
    pub async fn request_by(&self, sender: &dyn Sender, request: &Request) -> Result<Sent, Error> {
        let policy = self.validate(request)?;
        self.check_human(request).await?;
        let test_code = self.runtime.settings.test_code(&request.target);
        if let Err(error) = gate::check_destination(&self.runtime, &request.target, request.channel) {
            return Err(self.refuse(request.event(None), error).await);
        }
        // A queued send has no code yet: the worker draws it.
        let code = test_code
            .clone()
            .or(request.code.clone())
            .or_else(|| (!policy.is_queued()).then(|| policy.draw_code()));
        let (reservation, pass) =
            match reserve(&self.runtime, &self.store, request, policy, code.as_ref()).await? {
                (Reserved::Now(reservation), pass) => (reservation, pass.ok_or(Error::Unavailable)?),
                (Reserved::Before(issued), _) => return Ok(Sent { issued, dev_code: None }),
            };
        let Some(code) = code else { return Ok(Sent { issued: reservation.issued, dev_code: None }) };
        if test_code.is_some() || request.withheld {
            let result = if request.withheld { "withheld" } else { "test_target" };
            self.settle(&reservation, &[]).confirm(&reservation, policy, result).await;
            return Ok(Sent { issued: reservation.issued, dev_code: None });
        }
        let outgoing = CodeToSend {
            purpose: &reservation.sending.purpose,
            policy,
            code: &code,
            channel: request.channel,
            wording: &request.wording,
            lasts_seconds: reservation.issued.expires_in,
            attempts: policy.max_attempts,
            skip: &[],
            is_queued: false,
        };
        let results = sender.deliver(pass.clear(outgoing)).await;
        self.conclude_send(*reservation, policy, code, &results).await
    }

    async fn conclude_send(
        &self,
        mut reservation: Reservation,
        policy: &Context,
        code: Code,
        results: &[ProviderResult],
    ) -> Result<Sent, Error> {
        let (result, dev_code) = match accepted(results, &reservation.sending.purpose.target) {
            Ok(result) => {
                reservation.issued.channel = result.route.channel;
                ("sent", None)
            }
            Err(Error::DeliveryFailed) if self.runtime.fallback_enabled => {
                let reason = if results.is_empty() { "no_provider" } else { "delivery_failed" };
                reservation.issued.fallback_reason = Some(reason.to_owned());
                ("fallback", Some(code))
            }
            Err(error) => {
                // A fault in this is logged, and the provider's refusal is still the reply.
                drop(self.settle(&reservation, results).release(error.reason(), None).await);
                return Err(error);
            }
        };
        self.settle(&reservation, results).confirm(&reservation, policy, result).await;
        Ok(Sent { issued: reservation.issued, dev_code })
    }

    fn settle<'a>(&'a self, reservation: &'a Reservation, results: &'a [ProviderResult]) -> Settle<'a> {
        Settle { runtime: &self.runtime, store: &self.store, sending: &reservation.sending, results }
    }
}
