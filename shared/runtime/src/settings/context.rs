//! A context is a purpose for codes, with its own policy.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use rules::code::Code;
use rules::tally::Window;
use rules::target::Channel;
use serde::{Deserialize, Deserializer};

use crate::random;

const KEPT_CODES: usize = 5;
/// The context of other services' codes. No settings file can name one so.
pub const RELAYED: &str = "(relayed)";

#[derive(Clone, Debug)]
pub struct Context {
    pub ttl_seconds: u32,
    pub max_attempts: u32,
    pub cooldown_seconds: u32,
    pub code_length: usize,
    pub alphabet: String,
    pub keep_earlier_codes: bool,
    pub dispatch: DispatchMode,
    /// Send only to the targets of accounts, and answer the same for all.
    pub known_only: bool,
    /// Tried when every provider of the channel that was asked for has failed.
    pub fallback_channel: Option<Channel>,
    /// Whether the message says what `bind` is.
    pub show_bind: bool,
    /// For one challenge. If set, it takes the place of `limits.per_target`.
    pub max_sends: Option<u32>,
    /// Whether a resend gives a fresh lifetime and fresh attempts.
    pub resend_renews: bool,
    /// Whether a trusted caller may choose the code.
    pub allow_custom_code: bool,
    /// Takes the place of `app_name`.
    pub friendly_name: Option<String>,
    /// Limits by a key that a trusted caller gives, such as its own id for the person.
    pub rate_limits: BTreeMap<String, Vec<Window>>,
    /// Closed to the two public routes. No setting changes it.
    pub private: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DispatchMode {
    Inline,
    Queued,
}

/// A `[contexts.<name>]` table, in which every key is optional.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Changes {
    ttl_seconds: Option<u32>,
    max_attempts: Option<u32>,
    cooldown_seconds: Option<u32>,
    code_length: Option<usize>,
    alphabet: Option<String>,
    keep_earlier_codes: Option<bool>,
    dispatch: Option<DispatchMode>,
    known_only: Option<bool>,
    fallback_channel: Option<Channel>,
    show_bind: Option<bool>,
    max_sends: Option<u32>,
    resend_renews: Option<bool>,
    allow_custom_code: Option<bool>,
    friendly_name: Option<String>,
    rate_limits: Option<BTreeMap<String, Vec<Window>>>,
}

impl Default for Context {
    fn default() -> Self {
        Self {
            ttl_seconds: 300,
            max_attempts: 5,
            cooldown_seconds: 30,
            code_length: 6,
            alphabet: "0123456789".to_owned(),
            keep_earlier_codes: false,
            dispatch: DispatchMode::Inline,
            known_only: false,
            fallback_channel: None,
            show_bind: true,
            max_sends: None,
            resend_renews: true,
            allow_custom_code: false,
            friendly_name: None,
            rate_limits: BTreeMap::new(),
            private: false,
        }
    }
}

impl Context {
    pub fn draw_code(&self) -> Code {
        Code::drawn(random::code(&self.alphabet, self.code_length))
    }

    pub fn is_queued(&self) -> bool {
        self.dispatch == DispatchMode::Queued || self.known_only
    }

    pub fn codes_kept(&self) -> usize {
        if self.keep_earlier_codes { KEPT_CODES } else { 1 }
    }

    /// Case matters only if the alphabet has letters of both.
    pub fn ignores_case(&self) -> bool {
        let has = |case: fn(&u8) -> bool| self.alphabet.as_bytes().iter().any(case);
        !(has(u8::is_ascii_lowercase) && has(u8::is_ascii_uppercase))
    }

    /// Telegram's Gateway takes up to eight digits.
    pub fn suits_telegram(&self) -> bool {
        self.code_length <= 8 && self.alphabet.bytes().all(|c| c.is_ascii_digit())
    }

    fn with(self, changes: Changes) -> Self {
        Self {
            ttl_seconds: changes.ttl_seconds.unwrap_or(self.ttl_seconds),
            max_attempts: changes.max_attempts.unwrap_or(self.max_attempts),
            cooldown_seconds: changes.cooldown_seconds.unwrap_or(self.cooldown_seconds),
            code_length: changes.code_length.unwrap_or(self.code_length),
            alphabet: changes.alphabet.unwrap_or(self.alphabet),
            keep_earlier_codes: changes.keep_earlier_codes.unwrap_or(self.keep_earlier_codes),
            dispatch: changes.dispatch.unwrap_or(self.dispatch),
            known_only: changes.known_only.unwrap_or(self.known_only),
            fallback_channel: changes.fallback_channel.or(self.fallback_channel),
            show_bind: changes.show_bind.unwrap_or(self.show_bind),
            max_sends: changes.max_sends.or(self.max_sends),
            resend_renews: changes.resend_renews.unwrap_or(self.resend_renews),
            allow_custom_code: changes.allow_custom_code.unwrap_or(self.allow_custom_code),
            friendly_name: changes.friendly_name.or(self.friendly_name),
            rate_limits: changes.rate_limits.unwrap_or(self.rate_limits),
            private: self.private,
        }
    }
}

/// How Twilio Verify behaves. A context that is named by a service's SID starts from this.
pub static TWILIO_SERVICE: LazyLock<Context> = LazyLock::new(|| Context {
    ttl_seconds: 600,
    cooldown_seconds: 0,
    keep_earlier_codes: true,
    max_sends: Some(5),
    resend_renews: false,
    private: true,
    ..Context::default()
});

/// The other service has its own cooldown and lifetime. For this long, another code is a resend, and a report counts.
pub static RELAY: LazyLock<Context> =
    LazyLock::new(|| Context { ttl_seconds: 600, cooldown_seconds: 0, private: true, ..Context::default() });

/// Twilio's ids are two letters and 32 hex digits.
pub fn is_sid(kind: &str, text: &str) -> bool {
    text.strip_prefix(kind)
        .is_some_and(|digits| digits.len() == 32 && digits.bytes().all(|c| c.is_ascii_hexdigit()))
}

pub fn built_in() -> BTreeMap<String, Context> {
    let public = Context::default;
    let private = || Context { private: true, ..public() };
    [
        ("signup", public()),
        // A stranger could dress a sign-in code up as something else, so these two don't show `bind`.
        ("password_reset", Context { known_only: true, show_bind: false, ..public() }),
        ("2fa", public()),
        (
            "login",
            Context { ttl_seconds: 180, max_attempts: 3, cooldown_seconds: 60, show_bind: false, ..public() },
        ),
        ("register", private()),
        ("second_factor", Context { show_bind: false, ..private() }),
        ("telegram", Context { ttl_seconds: 600, max_attempts: 3, show_bind: false, ..private() }),
    ]
    .map(|(name, context)| (name.to_owned(), context))
    .into()
}

pub fn over_built_in<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<BTreeMap<String, Context>, D::Error> {
    let mut contexts = built_in();
    for (name, changes) in BTreeMap::<String, Changes>::deserialize(deserializer)? {
        let context = contexts
            .remove(&name)
            .or_else(|| is_sid("VA", &name).then(|| TWILIO_SERVICE.clone()))
            .unwrap_or_default()
            .with(changes);
        contexts.insert(name, context);
    }
    Ok(contexts)
}
