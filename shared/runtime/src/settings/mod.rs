//! The policy file. Every key has a default, and a key that is unknown or senseless stops start-up.

mod clients;
mod context;
mod providers;
mod routing;
mod service_url;
mod sign_in;
mod validate;

use std::collections::BTreeMap;
use std::path::Path;

pub use clients::{Client, HostedPage};
pub use context::{Context, RELAYED, is_sid};
pub use providers::*;
pub use routing::{Prices, Relay, Routing, Strategy};
use rules::code::Code;
use rules::pumping::{Budget, PrefixRule};
use rules::tally::Window;
use rules::target::{Channel, LineKind, Target};
use serde::Deserialize;
pub use service_url::{ServiceUrl, is_loopback};
pub use sign_in::{IdentityProviderSettings, IdentityProviders, Passkeys};

use crate::StartError;
use crate::environment::Environment;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub app_name: String,
    pub default_region: Option<String>,
    pub allowed_origins: Vec<String>,
    /// `None` allows every country in development, and none anywhere else.
    pub allowed_countries: Option<Vec<String>>,
    pub admin_domains: Vec<String>,
    pub limits: Limits,
    #[serde(deserialize_with = "context::over_built_in")]
    pub contexts: BTreeMap<String, Context>,
    pub channels: Channels,
    pub providers: Providers,
    pub routing: Routing,
    pub prices: Prices,
    pub relay: Relay,
    pub guard: Guard,
    pub sms: Sms,
    pub webhook: Option<Webhook>,
    pub turnstile: Turnstile,
    pub accounts: Accounts,
    pub passkeys: Passkeys,
    pub identity_providers: IdentityProviders,
    /// By their ids.
    pub clients: BTreeMap<String, Client>,
    pub hosted_page: HostedPage,
    pub telegram: Telegram,
    pub voice: Voice,
    pub proxy: Proxy,
    /// Target → its fixed code. Both are in normal form once the settings are loaded.
    test_targets: BTreeMap<String, String>,
    /// Language → group → name → template.
    pub templates: BTreeMap<String, BTreeMap<String, BTreeMap<String, String>>>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub per_target: Vec<Window>,
    pub per_ip: Vec<Window>,
    /// Sends to all spellings of one inbox.
    pub per_inbox: Vec<Window>,
    pub lock_after_failures: u32,
    /// Wrong passwords for one address.
    pub per_account: Vec<Window>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Accounts {
    pub enabled: bool,
    pub allow_signup: bool,
    pub token_algorithm: TokenAlgorithm,
    pub access_token_seconds: u32,
    /// Asked before a person makes an account.
    pub signup_hook_url: Option<ServiceUrl>,
}

impl Default for Accounts {
    fn default() -> Self {
        Self {
            enabled: true,
            allow_signup: true,
            token_algorithm: TokenAlgorithm::Es256,
            access_token_seconds: 3600,
            signup_hook_url: None,
        }
    }
}

/// What signs access tokens. Every other token is ES256.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum TokenAlgorithm {
    #[default]
    Es256,
    Rs256,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Telegram {
    /// By default, on if there is a bot token.
    pub enabled: Option<bool>,
    pub bot_username: Option<String>,
    pub base_url: Option<ServiceUrl>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Voice {
    pub agent_id: Option<String>,
    pub onboarding_agent_id: Option<String>,
    /// For one agent that serves every caller, and so must be given every variable.
    pub all_variables: bool,
    /// Names the token `secret__signed_token`, which ElevenLabs keeps from the language model.
    pub secret_token: bool,
}

/// The team's CDN, which is believed when it sends `OTP_PROXY_KEY`.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Proxy {
    /// In lower case once the settings are loaded.
    pub client_ip_header: Option<String>,
}

/// Against SMS pumping. It counts WhatsApp messages and calls too, since they are paid for as well.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Guard {
    pub allowed_lines: Vec<LineKind>,
    /// Those that may be called, beside `allowed_lines`.
    pub voice_lines: Vec<LineKind>,
    pub mail_per_day: Option<u32>,
    pub per_hour: u32,
    pub per_day: u32,
    pub countries: BTreeMap<String, Budget>,
    shards: Option<usize>,
    pub prefix: PrefixRule,
    pub adaptive: Adaptive,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Adaptive {
    Off,
    /// Counts and reports, and refuses nobody.
    Watch,
    Block,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Puzzle {
    #[default]
    Always,
    /// Only when the adaptive guard doubts a request.
    Suspicious,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sms {
    /// The site on which browsers may fill the code in.
    pub autofill_host: Option<String>,
    pub android_app_hash: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Webhook {
    pub url: ServiceUrl,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Turnstile {
    pub enabled: bool,
    pub when: Puzzle,
    /// For the hosted sign-in page's widget.
    pub site_key: Option<String>,
    /// The widget's `data-action`.
    pub action: Option<String>,
    /// Where the widget may have been shown. Empty allows wherever its site key does.
    pub hostnames: Vec<String>,
    pub base_url: Option<ServiceUrl>,
}

const SHARDS: usize = 8;
const SHARDS_OF_A_HUGE_BUDGET: usize = 16;

impl Guard {
    /// Releases that share a table must agree on this, so it grows only for a budget that eight shards cannot carry.
    pub fn shards(&self) -> usize {
        self.shards.unwrap_or(if self.per_hour > 1_000_000 { SHARDS_OF_A_HUGE_BUDGET } else { SHARDS })
    }
}

impl Default for Guard {
    fn default() -> Self {
        Self {
            allowed_lines: vec![LineKind::Mobile, LineKind::Voip],
            voice_lines: Vec::new(),
            mail_per_day: None,
            per_hour: 5_000,
            per_day: 25_000,
            countries: BTreeMap::new(),
            shards: None,
            prefix: PrefixRule::default(),
            adaptive: Adaptive::Watch,
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            app_name: "Countersign".to_owned(),
            default_region: None,
            allowed_origins: Vec::new(),
            allowed_countries: None,
            admin_domains: Vec::new(),
            limits: Limits::default(),
            contexts: context::built_in(),
            channels: Channels::default(),
            providers: Providers::default(),
            routing: Routing::default(),
            prices: Prices::default(),
            relay: Relay::default(),
            guard: Guard::default(),
            sms: Sms::default(),
            webhook: None,
            turnstile: Turnstile::default(),
            passkeys: Passkeys::default(),
            identity_providers: IdentityProviders::default(),
            clients: BTreeMap::new(),
            hosted_page: HostedPage::default(),
            telegram: Telegram::default(),
            voice: Voice::default(),
            proxy: Proxy::default(),
            accounts: Accounts::default(),
            test_targets: BTreeMap::new(),
            templates: BTreeMap::new(),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            per_target: vec![Window { max: 3, seconds: 900 }, Window { max: 5, seconds: 3600 }],
            per_ip: vec![Window { max: 30, seconds: 3600 }],
            per_inbox: vec![Window { max: 10, seconds: 3600 }],
            lock_after_failures: 20,
            per_account: vec![Window { max: 10, seconds: 900 }],
        }
    }
}

impl Settings {
    /// From the file that `OTP_CONFIG` names, or the defaults.
    pub fn load(environment: &Environment) -> Result<Self, StartError> {
        let mut settings = environment
            .get("OTP_CONFIG")
            .map_or_else(|| Ok(Self::default()), |path| Self::read(Path::new(path)))?;
        // The stack sets this when it leaves the `auth` function out.
        settings.accounts.enabled &= environment.get("OTP_ACCOUNTS") != Some("false");
        settings.with_accounts_applied()
    }

    pub fn read(path: &Path) -> Result<Self, StartError> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path)
            .map_err(|error| StartError::new(&name, format!("cannot be read: {error}")))?;
        let text =
            decode(&bytes).ok_or_else(|| StartError::new(&name, "is not UTF-8 text; save it as UTF-8"))?;
        Self::parse(&text).map_err(|error| StartError::new(name, error))
    }

    pub fn parse(text: &str) -> Result<Self, StartError> {
        let text = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n");
        // The parser's own report quotes the line, which may hold a secret put there by mistake.
        let line_of =
            |error: &toml::de::Error| error.span().map_or(0, |span| text[..span.start].matches('\n').count());
        let located = |error: &toml::de::Error| format!("{} (line {})", error.message(), line_of(error) + 1);
        let document = toml::Deserializer::parse(&text).map_err(|error| {
            let hint = text.lines().nth(line_of(&error)).map_or("", look_alike);
            StartError::new("not TOML", located(&error) + hint)
        })?;
        let settings: Self = serde_path_to_error::deserialize(document)
            .map_err(|error| StartError::new(error.path().to_string(), located(error.inner())))?;
        settings.validated()
    }

    /// As Android's SMS Retriever computes it.
    pub fn is_app_hash(text: &str) -> bool {
        text.len() == 11 && text.bytes().all(|c| c.is_ascii_alphanumeric() || b"+/".contains(&c))
    }

    /// While no Twilio service is listed, any well-formed SID names one.
    pub fn context(&self, name: &str) -> Option<&Context> {
        if name == RELAYED {
            return Some(&context::RELAY);
        }
        let any_service = || is_sid("VA", name) && !self.contexts.keys().any(|listed| is_sid("VA", listed));
        self.contexts.get(name).or_else(|| any_service().then(|| &*context::TWILIO_SERVICE))
    }

    /// Whether `target` is the kind of line that `channel` may reach.
    pub fn allows_line(&self, target: &Target, channel: Channel) -> bool {
        let Guard { allowed_lines, voice_lines, .. } = &self.guard;
        let is_allowed =
            |kind| allowed_lines.contains(kind) || (channel == Channel::Voice && voice_lines.contains(kind));
        target.line().is_none_or(|line| is_allowed(&line.kind))
    }

    /// Whether `channel` can carry a code of this context to `target`. A call cannot tell capitals from small letters.
    pub fn serves(&self, target: &Target, channel: Channel, policy: &Context) -> bool {
        target.suits(channel)
            && !self.channels.providers(channel, target).is_empty()
            && (channel != Channel::Voice || policy.ignores_case())
            && (channel != Channel::Telegram || policy.suits_telegram())
    }

    /// A target's quota, unless the context limits each challenge instead.
    pub fn target_windows(&self, policy: &Context) -> &[Window] {
        if policy.max_sends.is_some() { &[] } else { &self.limits.per_target }
    }

    pub fn wants_rs256(&self) -> bool {
        self.accounts.enabled && self.accounts.token_algorithm == TokenAlgorithm::Rs256
    }

    pub fn longest_lifetime(&self) -> u32 {
        self.contexts
            .values()
            .map(|policy| policy.ttl_seconds)
            .fold(context::TWILIO_SERVICE.ttl_seconds, u32::max)
    }

    pub fn test_addresses(&self) -> impl Iterator<Item = &str> {
        self.test_targets.keys().map(String::as_str)
    }

    pub fn test_code(&self, target: &Target) -> Option<Code> {
        self.test_targets.get(target.address()).cloned().map(Code::drawn)
    }

    /// Whether a code to `mailbox` opens the console.
    pub fn is_staff(&self, mailbox: &Target) -> bool {
        self.admin_domains.iter().any(|domain| mailbox.domain() == Some(domain))
            // A test target's code is known to others.
            && self.test_code(mailbox).is_none()
            // A relay may read these as a route to another domain.
            && !mailbox.address().contains(['%', '!'])
    }
}

/// Text pasted from a page or a word processor can look like TOML and not be.
fn look_alike(line: &str) -> &'static str {
    if line.contains(|c: char| !c.is_ascii() && (c.is_whitespace() || c == '\u{200B}')) {
        "; the line has a no-break or other special space, so type its spaces again"
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        "; the line has a curly quote, so use straight ones"
    } else {
        ""
    }
}

/// UTF-8, or UTF-16 with the byte-order mark that Windows PowerShell writes.
fn decode(bytes: &[u8]) -> Option<String> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xFF, 0xFE, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] => u16::from_be_bytes,
        _ => return String::from_utf8(bytes.to_vec()).ok(),
    };
    String::from_utf16(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>()).ok()
}
