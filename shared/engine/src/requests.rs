//! Asking for a code: reserve quota and store the hash, send, then settle.
//!
//! Storing comes first, so that nothing is sent unless the store has confirmed it.

use std::sync::Arc;

use rules::Error;
use rules::challenge::{Challenge, SentBy};
use rules::code::Code;
use rules::error::Problem;
use rules::history::{Event, Human, ProviderResult};
use rules::target_state::Issued;
use runtime::settings::{Context, Puzzle};
use runtime::{Runtime, log};
use store::{Key, Store};

use crate::adaptive::BusyCountries;
use crate::gate;
use crate::issue::Reservation;
use crate::records::accepted;
use crate::refusal::refuse;
use crate::request::Request;
use crate::reserve::{Reserve, Reserved};
use crate::route_choice::{KnownRoutes, RouteChoice, Wanted, remember_if_barred};
use crate::sender::{BotToken, CodeToSend, Sender};
use crate::settle::Settle;

pub struct Sent {
    pub issued: Issued,
    /// Only ever set by the development fallback.
    pub dev_code: Option<Code>,
}

pub struct Requests {
    runtime: Arc<Runtime>,
    store: Store,
    sender: Arc<dyn Sender>,
    busy: BusyCountries,
    known: KnownRoutes,
}

impl Requests {
    pub fn new(runtime: &Arc<Runtime>, sender: Arc<dyn Sender>) -> Self {
        Self {
            runtime: runtime.clone(),
            store: Store::of(runtime),
            sender,
            busy: BusyCountries::default(),
            known: KnownRoutes::default(),
        }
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
        let is_for_show = test_code.is_some() || request.withheld;
        let Self { runtime, store, busy, known, .. } = self;
        let Request { target, channel, is_auto, bind, .. } = request;
        let wanted =
            Wanted { target, policy, channel: *channel, is_auto: *is_auto, has_bind: bind.is_some() };
        let route_choice = RouteChoice::new(runtime, sender, known, &wanted);
        let choice = (code.is_some() && !is_for_show).then_some(&route_choice);
        let reserve = Reserve { runtime, store, busy, request, policy, code: code.as_ref(), choice };
        let (mut reservation, pass, mut routes) = match reserve.run().await? {
            Reserved::Now(reservation, pass, routes) => (reservation, pass, routes),
            Reserved::Before(issued) => {
                log::note_challenge(issued.challenge_id);
                return Ok(Sent { issued, dev_code: None });
            }
        };
        log::note_challenge(reservation.issued.challenge_id);
        let Some(code) = code else { return Ok(Sent { issued: reservation.issued, dev_code: None }) };
        if is_for_show {
            let result = if request.withheld { "withheld" } else { "test_target" };
            self.settle(&reservation, &[]).confirm(&reservation, policy, result).await;
            return Ok(Sent { issued: reservation.issued, dev_code: None });
        }
        let is_resend = reservation.expected.is_none();
        if is_resend && (route_choice.is_learned() || (policy.keep_earlier_codes && target.is_phone())) {
            reservation.sending.sent_before = self.sent_before(&reservation).await;
            routes = route_choice.after(reservation.sending.sent_before.as_ref(), &reservation.state);
        }
        let outgoing = CodeToSend {
            purpose: &reservation.sending.purpose,
            policy,
            code: &code,
            routes: &routes,
            wording: &request.wording,
            lasts_seconds: request.relayed.map_or(reservation.issued.expires_in, |it| it.lasts_seconds),
            attempts: if request.relayed.is_some() { 0 } else { policy.max_attempts },
            is_queued: false,
        };
        let results = sender.deliver(pass.clear(outgoing)).await;
        self.conclude_send(*reservation, policy, code, &results).await
    }

    /// How a resent challenge went so far. A fault loses that, and not the send.
    async fn sent_before(&self, reservation: &Reservation) -> Option<SentBy> {
        let key = Key::challenge(reservation.issued.challenge_id);
        let read = self.store.read_briefly(vec![key.clone()]).await?;
        read.get::<Challenge>(&key).map_err(log::note_fault).ok()??.sent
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
                remember_if_barred(&self.runtime, &self.store, &reservation.sending.purpose.target, results)
                    .await;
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
