//! Turns a code into a message, and hands it to the channel's providers until one takes it.

mod callers_text;
mod health;
pub mod https;
mod message;
mod providers;
mod sign_up_hook;
mod sms;
mod speech;
mod spelling;
pub mod standard_webhook;
pub mod telegram;
mod template_warnings;
mod turnstile;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use engine::Cleared;
use engine::sender::{BotCheck, CodeToSend, DELIVERY_TIME, Sender, SignUpHook};
use health::Health;
pub use message::{Composer, Message};
use providers::Provider;
pub use providers::check::{Checked, check_provider, ses_sender};
pub use providers::{LogSink, meta_failure_kind, twilio_failure_kind, twiml};
use rules::history::{Failure, FailureKind, ProviderResult, Route};
use rules::notice::Notice;
use rules::target::{Channel, Target};
use runtime::log::Metric;
use runtime::settings::ProviderName;
use runtime::{Runtime, StartError, log, random};
pub use template_warnings::template_warnings;
use tokio::time::{Instant, timeout};
use turnstile::Turnstile;

const TRY_TIME: Duration = Duration::from_secs(4);
/// For a provider that says "slow down", while a caller waits.
const INLINE_TRIES: u32 = 3;
const FIRST_PAUSE_MS: u32 = 250;
const LONGEST_PAUSE_MS: u32 = 1500;
/// A try with less time than this would end with nobody knowing whether it went.
const SHORTEST_TRY: Duration = Duration::from_secs(2);

pub struct Delivery {
    runtime: Arc<Runtime>,
    composer: Composer,
    providers: BTreeMap<&'static str, Box<dyn Provider>>,
    health: Health,
    turnstile: Option<Turnstile>,
    sign_up_hook: Option<sign_up_hook::Backend>,
}

impl Delivery {
    pub fn new(runtime: &Arc<Runtime>) -> Result<Arc<Self>, StartError> {
        Self::logging_to(runtime, Box::new(|message| eprintln!("{}", message.text)))
    }

    /// `sink` is where the `log` provider puts its messages.
    pub fn logging_to(runtime: &Arc<Runtime>, sink: LogSink) -> Result<Arc<Self>, StartError> {
        Ok(Arc::new(Self {
            runtime: runtime.clone(),
            composer: Composer::new(&runtime.settings)?,
            providers: providers::set_up(runtime, sink)?,
            health: Health::default(),
            turnstile: Turnstile::new(runtime)?,
            sign_up_hook: sign_up_hook::Backend::of(runtime)?,
        }))
    }

    /// Tells a provider, by default Twilio Verify, that a code which it carried was accepted.
    pub async fn approve(&self, provider: Option<&str>, verification: &str) -> Result<(), Failure> {
        match self.providers.get(provider.unwrap_or(ProviderName::TwilioVerify.into())) {
            Some(provider) => provider.approve(verification).await,
            None => Ok(()),
        }
    }

    /// Tries each route, and then again those that said "slow down". Gives each one's last try.
    async fn try_until_taken<'a>(
        &self,
        routes: Vec<Route>,
        most_tries: u32,
        time: Duration,
        compose: impl Fn(Channel) -> Message<'a>,
    ) -> Vec<ProviderResult> {
        let (started, deadline) = (Instant::now(), Instant::now() + DELIVERY_TIME);
        let mut results = self.try_in_turn(routes, deadline, &compose).await;
        for tries in 1..most_tries {
            let throttled: Vec<_> = results
                .iter()
                .filter_map(|it| Some((&it.route, it.failure.as_ref().filter(|it| it.is_throttle())?)))
                .collect();
            let is_settled =
                results.last().is_none_or(|last| last.failure.as_ref().is_none_or(Failure::is_final));
            let asked = throttled.iter().filter_map(|(_, failure)| failure.retry.asked_seconds()).max();
            let Some(asked) = asked.filter(|_| !is_settled) else { break };
            let span = (FIRST_PAUSE_MS << tries.min(8)).min(LONGEST_PAUSE_MS);
            let pause = Duration::from_secs(asked.into())
                + Duration::from_millis((span / 4 + random::below(span)).into());
            if started.elapsed() + pause + SHORTEST_TRY > time.min(DELIVERY_TIME) {
                break;
            }
            let routes = throttled.into_iter().map(|(route, _)| route.clone()).collect();
            tokio::time::sleep(pause).await;
            let again = self.try_in_turn(routes, deadline, &compose).await;
            results.retain(|earlier| again.iter().all(|it| it.route != earlier.route));
            results.extend(again);
        }
        results
    }

    async fn try_in_turn<'a>(
        &self,
        routes: Vec<Route>,
        deadline: Instant,
        compose: impl Fn(Channel) -> Message<'a>,
    ) -> Vec<ProviderResult> {
        let (count, mut results) = (routes.len(), Vec::new());
        if count == 0 {
            log::note_fault("no provider is set up for the channel");
        }
        for (place, route) in routes.into_iter().enumerate() {
            let provider = &self.providers[route.provider.as_str()];
            let left = deadline.saturating_duration_since(Instant::now());
            // An equal share of the time that is left, so that the last provider still gets its turn.
            let share = (left / (count - place) as u32).min(TRY_TIME);
            let time = provider.own_time().unwrap_or(share).min(left);
            let message = compose(route.channel);
            let sent = timeout(time, provider.send(&message)).await;
            let sent = sent.unwrap_or_else(|_| Err(Failure::new(FailureKind::Unanswered, "timed out")));
            log::note_route(&route);
            if let Some(failure) = sent.as_ref().err().filter(|it| !it.is_out_of_reach) {
                log::note_fault(format!("{}: {}", route.provider, failure.detail));
            }
            let go_on = sent.as_ref().is_err_and(|failure| !failure.is_final());
            if !sent.as_ref().is_err_and(|it| it.is_throttle() || it.is_out_of_reach) {
                self.health.note(&route, go_on, self.runtime.now());
            }
            results.push(ProviderResult { route, message_id: sent.clone().ok(), failure: sent.err() });
            if !go_on {
                break;
            }
        }
        results
    }
}

#[async_trait]
impl Sender for Delivery {
    async fn notify(&self, notice: Cleared<Notice>) -> Vec<ProviderResult> {
        let notice = &*notice;
        let mut routes = self.routes(&notice.target, notice.target.default_channel());
        routes.retain(|route| !route.is_twilio_verify());
        routes.sort_by_key(|route| self.is_resting(route));
        self.try_until_taken(routes, INLINE_TRIES, DELIVERY_TIME, |_| self.composer.notice(notice)).await
    }

    fn sign_up_hook(&self) -> Option<&dyn SignUpHook> {
        self.sign_up_hook.as_ref().map(|hook| hook as &dyn SignUpHook)
    }

    fn bot_check(&self) -> Option<&dyn BotCheck> {
        self.turnstile.as_ref().map(|turnstile| turnstile as _)
    }

    fn routes(&self, target: &Target, channel: Channel) -> Vec<Route> {
        let names = self.runtime.settings.channels.providers(channel, target).iter().map(<&str>::from);
        let set_up = names.filter(|name| self.providers.contains_key(name));
        set_up.map(|name| Route { provider: name.to_owned(), channel }).collect()
    }

    fn is_resting(&self, route: &Route) -> bool {
        self.health.is_resting(route, self.runtime.now())
    }

    async fn deliver(&self, outgoing: Cleared<CodeToSend<'_>>) -> Vec<ProviderResult> {
        let outgoing = &*outgoing;
        let most_tries = if outgoing.is_queued { u32::MAX } else { INLINE_TRIES };
        let routes = outgoing.routes.to_vec();
        let time = Duration::from_secs(outgoing.lasts_seconds.into());
        let results = self
            .try_until_taken(routes, most_tries, time, |channel| self.composer.compose(outgoing, channel))
            .await;
        match results.last().map(|last| &last.failure) {
            Some(None) => log::note_metric(Metric::Sent, 1),
            Some(Some(failure)) if failure.is_final() || (outgoing.is_queued && failure.is_throttle()) => {}
            _ => log::note_metric(Metric::SendFailures, 1),
        }
        results
    }
}
