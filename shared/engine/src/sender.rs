//! What the use cases need from delivery. It is a trait so that `otp-verify` links no code that can send.

use std::net::IpAddr;
use std::time::Duration;

use async_trait::async_trait;
use rules::Error;
use rules::challenge::{Purpose, Wording};
use rules::code::Code;
use rules::history::{ProviderResult, Route};
use rules::notice::Notice;
use rules::target::{Channel, Target};
use runtime::settings::Context;
use serde_json::Value;

use crate::gate::Cleared;

/// All of one code's providers together take no longer than this.
pub const DELIVERY_TIME: Duration = Duration::from_secs(9);

/// One code to carry, and what its message may say.
pub struct CodeToSend<'a> {
    pub purpose: &'a Purpose,
    pub policy: &'a Context,
    pub code: &'a Code,
    /// In the order to try them.
    pub routes: &'a [Route],
    pub wording: &'a Wording,
    pub lasts_seconds: u32,
    /// 0 for a relayed code, whose attempts are another service's to count.
    pub attempts: u32,
    /// Whether nobody is waiting for a reply, so that a provider's "slow down" can be waited out.
    pub is_queued: bool,
}

impl Cleared<CodeToSend<'_>> {
    /// A notice to the same target, which goes in the code's place.
    pub fn into_notice(self, template: &str) -> Cleared<Notice> {
        self.map(|code| Notice::new(&code.purpose.target, template, &code.wording.locale))
    }
}

#[async_trait]
pub trait Sender: Send + Sync {
    /// A channel's routes to `target`, in the listed order.
    fn routes(&self, target: &Target, channel: Channel) -> Vec<Route>;

    /// Whether it has just failed several times in a row.
    fn is_resting(&self, route: &Route) -> bool;

    /// Each provider's try, in order. Empty if no provider is set up.
    async fn deliver(&self, outgoing: Cleared<CodeToSend<'_>>) -> Vec<ProviderResult>;

    /// Sends a message that has no code, such as "your password was changed".
    async fn notify(&self, notice: Cleared<Notice>) -> Vec<ProviderResult>;

    /// `None` if the settings ask for none.
    fn bot_check(&self) -> Option<&dyn BotCheck>;

    /// `None` if the settings name none.
    fn sign_up_hook(&self) -> Option<&dyn SignUpHook>;
}

/// A request's claim to come from a person.
pub struct BotToken<'a> {
    pub token: Option<&'a str>,
    pub ip: Option<IpAddr>,
    pub target: &'a Target,
    /// The request's idempotency fingerprint, under which a token may pass again.
    pub repeat: Option<&'a str>,
}

#[async_trait]
pub trait BotCheck: Send + Sync {
    async fn check(&self, claim: &BotToken<'_>) -> Result<(), Error>;
}

#[async_trait]
pub trait SignUpHook: Send + Sync {
    /// Asks the team's backend whether `user` may be made. If so, gives its reply's body.
    async fn ask(&self, user: Value) -> Result<Value, Error>;
}
