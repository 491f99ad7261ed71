//! Refuses values that parse but make no sense, and brings the rest to normal form.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::ops::RangeInclusive;

use rules::tally::Window;
use rules::target::{Channel, Target, is_country};
use rules::time::DAY;
use serde::de::{DeserializeOwned, value};
use url::Url;

use super::ProviderName;
use super::routing::ANY_COUNTRY;
use super::{Context, Settings};
use crate::StartError;

const CODE_LENGTHS: RangeInclusive<usize> = 4..=10;
/// As many as four digits give.
const MIN_POSSIBLE_CODES: u64 = 10_000;
const TEMPLATE_GROUPS: [&str; 3] = ["errors", "messages", "telegram"];

impl Settings {
    pub(super) fn validated(mut self) -> Result<Self, StartError> {
        let name_is_plain = (1..=64).contains(&self.app_name.trim().chars().count())
            && !self.app_name.contains(char::is_control);
        ensure(name_is_plain, "app_name", "must be one line of 1 to 64 characters")?;
        if let Some(region) = &mut self.default_region {
            country("default_region", region)?;
        }
        for code in self.allowed_countries.iter_mut().flatten() {
            country("allowed_countries", code)?;
        }
        for text in &mut self.allowed_origins {
            *text = origin(text)?;
        }
        for domain in &mut self.admin_domains {
            let normal = Target::email(&format!("a@{}", domain.trim().trim_start_matches('@'))).ok();
            let reason = format!("\"{domain}\" is not a domain, such as example.com");
            *domain = normal
                .as_ref()
                .and_then(Target::domain)
                .ok_or_else(|| StartError::new("admin_domains", reason))?
                .to_owned();
        }
        windows("limits.per_target", &self.limits.per_target)?;
        windows("limits.per_ip", &self.limits.per_ip)?;
        windows("limits.per_inbox", &self.limits.per_inbox)?;
        windows("limits.per_account", &self.limits.per_account)?;
        within("limits.lock_after_failures", self.limits.lock_after_failures, 1..=1_000_000)?;
        for (name, policy) in &self.contexts {
            context(name, policy)?;
        }
        self.channels.countries =
            by_country("channels.countries", std::mem::take(&mut self.channels.countries))?;
        self.guard.countries = by_country("guard.countries", std::mem::take(&mut self.guard.countries))?;
        if let Some(name) = &mut self.telegram.bot_username {
            *name = name.trim_start_matches('@').to_owned();
            let is_name = !name.is_empty() && name.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'_');
            ensure(is_name, "telegram.bot_username", "must be letters, digits and _, such as acme_bot")?;
        }
        if let Some(name) = &mut self.proxy.client_ip_header {
            *name = client_ip_header(name)?;
        }
        self.check_sign_in()?;
        self.check_clients()?;
        self.check_guard()?;
        self.check_sms()?;
        self.check_turnstile()?;
        self.check_channels()?;
        self.check_routing()?;
        self.check_templates()?;
        self.test_targets = self.normal_test_targets()?;
        Ok(self)
    }

    /// Who is "known" follows from the accounts.
    pub(super) fn with_accounts_applied(mut self) -> Result<Self, StartError> {
        for (name, policy) in &mut self.contexts {
            match (name.as_str(), self.accounts.enabled) {
                ("login", true) => policy.known_only |= !self.accounts.allow_signup,
                ("password_reset", false) => policy.known_only = false,
                (_, enabled) => ensure(
                    enabled || !policy.known_only,
                    format!("contexts.{name}.known_only"),
                    "needs accounts",
                )?,
            }
        }
        Ok(self)
    }

    fn check_sign_in(&mut self) -> Result<(), StartError> {
        within("accounts.access_token_seconds", self.accounts.access_token_seconds, 300..=3600)?;
        if let Some(id) = &mut self.passkeys.rp_id {
            *id = id.trim().to_ascii_lowercase();
            let is_domain = is_host(id) && id.parse::<std::net::IpAddr>().is_err();
            ensure(is_domain, "passkeys.rp_id", "must be a domain alone, such as example.com")?;
        }
        for text in &mut self.passkeys.app_origins {
            *text = app_origin(text)?;
        }
        for (name, provider) in
            [("google", &self.identity_providers.google), ("apple", &self.identity_providers.apple)]
        {
            let has_ids = provider.as_ref().is_none_or(|it| {
                !it.client_ids.is_empty() && it.client_ids.iter().all(|id| !id.trim().is_empty())
            });
            ensure(has_ids, format!("identity_providers.{name}.client_ids"), "must list at least one id")?;
        }
        Ok(())
    }

    fn check_guard(&self) -> Result<(), StartError> {
        // Near the end of a budget a request reads every shard, in a batch of at most 100 items.
        within("guard.shards", self.guard.shards(), 2..=64)?;
        within("guard.per_hour", self.guard.per_hour, 1..=u32::MAX)?;
        within("guard.mail_per_day", self.guard.mail_per_day.unwrap_or(1), 1..=u32::MAX)?;
        within("guard.per_day", self.guard.per_day, 1..=u32::MAX)?;
        within("guard.prefix.narrow_sends", self.guard.prefix.narrow_sends, 1..=u32::MAX)?;
        within("guard.prefix.wide_sends", self.guard.prefix.wide_sends, 1..=u32::MAX)?;
        within("guard.prefix.min_verified_percent", self.guard.prefix.min_verified_percent, 1..=100)
    }

    fn check_sms(&self) -> Result<(), StartError> {
        ensure(
            self.sms.autofill_host.as_deref().is_none_or(is_host),
            "sms.autofill_host",
            "must be a host alone, such as example.com",
        )?;
        let is_hash = self.sms.android_app_hash.as_deref().is_none_or(Self::is_app_hash);
        ensure(is_hash, "sms.android_app_hash", "must be 11 characters of Base64")
    }

    fn check_turnstile(&self) -> Result<(), StartError> {
        let is_action = self.turnstile.action.as_deref().is_none_or(|action| is_name(action, 32));
        ensure(is_action, "turnstile.action", "must be 1 to 32 ASCII letters, digits, _ or -")?;
        ensure(
            self.turnstile.hostnames.iter().all(|host| is_host(host)),
            "turnstile.hostnames",
            "each must be a host alone, such as app.example.com",
        )
    }

    fn check_channels(&self) -> Result<(), StartError> {
        for (key, channel, providers) in self.channels.lists() {
            for (index, provider) in providers.iter().enumerate() {
                let name: &str = provider.into();
                ensure(provider.carries(channel), &key, format!("{name} does not carry this channel"))?;
                ensure(!providers[..index].contains(provider), &key, format!("{name} is listed twice"))?;
            }
        }
        Ok(())
    }

    fn check_routing(&mut self) -> Result<(), StartError> {
        let auto = &self.routing.auto;
        ensure(!auto.is_empty(), "routing.auto", "must list at least one channel")?;
        ensure(
            !auto.contains(&Channel::Email),
            "routing.auto",
            "is for phones: an address has one channel only",
        )?;
        ensure(BTreeSet::from_iter(auto).len() == auto.len(), "routing.auto", "lists a channel twice")?;
        within("relay.supabase_expires_in", self.relay.supabase_expires_in, 1..=DAY)?;
        for (channel, providers) in &mut self.prices.0 {
            for (provider, prices) in providers {
                let table = format!("prices.{channel}.{provider}");
                let carries = named::<ProviderName>(&table, provider)?.carries(named(&table, channel)?);
                ensure(carries, &table, "this provider does not carry this channel")?;
                for (mut place, price) in std::mem::take(prices) {
                    let key = format!("{table}.{place}");
                    ensure(price.is_finite() && price >= 0.0, &key, "must be a price of 0 or more")?;
                    if place != ANY_COUNTRY {
                        country(&key, &mut place)?;
                    }
                    ensure(prices.insert(place, price).is_none(), &key, "is listed twice")?;
                }
            }
        }
        Ok(())
    }

    /// The templates themselves are checked by the code that renders each group.
    fn check_templates(&self) -> Result<(), StartError> {
        for (language, groups) in &self.templates {
            let is_tag = language.replace('_', "-").parse::<icu_locale::Locale>().is_ok();
            ensure(is_tag, format!("templates.{language}"), "must be a language tag, such as fr or pt-BR")?;
            for group in groups.keys() {
                let reason = format!("is not a group of templates; they are {}", TEMPLATE_GROUPS.join(", "));
                ensure(
                    TEMPLATE_GROUPS.contains(&group.as_str()),
                    format!("templates.{language}.{group}"),
                    reason,
                )?;
            }
        }
        Ok(())
    }

    fn normal_test_targets(&self) -> Result<BTreeMap<String, String>, StartError> {
        let mut normal = BTreeMap::new();
        for (typed, code) in &self.test_targets {
            let key = format!("test_targets.\"{typed}\"");
            let target = Target::either(typed, self.default_region.as_deref()).map_err(|problem| {
                StartError::new(&key, format!("is not a target: {}", <&str>::from(problem).replace('_', " ")))
            })?;
            let is_code =
                CODE_LENGTHS.contains(&code.len()) && code.bytes().all(|c| c.is_ascii_alphanumeric());
            ensure(is_code, &key, "the code must be 4 to 10 ASCII letters or digits")?;
            ensure(
                normal.insert(target.address().to_owned(), code.clone()).is_none(),
                &key,
                "is listed twice",
            )?;
        }
        Ok(normal)
    }
}

fn context(name: &str, policy: &Context) -> Result<(), StartError> {
    ensure(is_name(name, 64), format!("contexts.{name}"), "a name is 1 to 64 ASCII letters, digits, _ or -")?;
    let key = |key: &str| format!("contexts.{name}.{key}");
    within(key("ttl_seconds"), policy.ttl_seconds, 1..=DAY)?;
    within(key("max_attempts"), policy.max_attempts, 1..=100)?;
    within(key("max_sends"), policy.max_sends.unwrap_or(1), 1..=100)?;
    within(key("cooldown_seconds"), policy.cooldown_seconds, 0..=DAY)?;
    within(key("code_length"), policy.code_length, CODE_LENGTHS)?;
    for (name, limits) in &policy.rate_limits {
        let key = key(&format!("rate_limits.{name}"));
        ensure(is_name(name, 64), &key, "a name is 1 to 64 ASCII letters, digits, _ or -")?;
        windows(&key, limits)?;
    }
    let is_for_phones = policy.fallback_channel != Some(Channel::Email);
    ensure(
        is_for_phones,
        key("fallback_channel"),
        "must be sms, whatsapp, telegram or voice: an address has one channel only",
    )?;
    ensure(
        name != "register" || !policy.is_queued(),
        key("dispatch"),
        "must be inline: the reply says how the mail went",
    )?;
    let alphabet = policy.alphabet.as_bytes();
    ensure(
        alphabet.iter().all(u8::is_ascii_alphanumeric),
        key("alphabet"),
        "must hold only ASCII letters and digits",
    )?;
    let is_distinct = alphabet.iter().collect::<BTreeSet<_>>().len() == alphabet.len();
    ensure(
        is_distinct,
        key("alphabet"),
        "repeats a character, which would make some codes likelier than others",
    )?;
    let possible = (alphabet.len() as u64).pow(policy.code_length as u32);
    let reason = format!(
        "gives {possible} possible codes at this code_length; at least {MIN_POSSIBLE_CODES} are needed"
    );
    ensure(possible >= MIN_POSSIBLE_CODES, key("alphabet"), reason)
}

fn client_ip_header(name: &str) -> Result<String, StartError> {
    let (key, name) = ("proxy.client_ip_header", name.trim().to_ascii_lowercase());
    ensure(is_name(&name, 128), key, "must be a header's name, such as CloudFront-Viewer-Address")?;
    ensure(
        !["x-forwarded-for", "forwarded"].contains(&name.as_str()),
        key,
        "a caller can add to that header; name one that your CDN overwrites, such as CloudFront-Viewer-Address",
    )?;
    Ok(name)
}

fn named<T: DeserializeOwned>(key: &str, name: &str) -> Result<T, StartError> {
    T::deserialize(value::StrDeserializer::<value::Error>::new(name))
        .map_err(|error| StartError::new(key, error))
}

pub(super) fn is_name(text: &str, longest: usize) -> bool {
    (1..=longest).contains(&text.len())
        && text.bytes().all(|c| c.is_ascii_alphanumeric() || b"_-".contains(&c))
}

fn is_host(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|c| c.is_ascii_alphanumeric() || b".-".contains(&c))
}

fn windows(key: &str, windows: &[Window]) -> Result<(), StartError> {
    for window in windows {
        ensure(window.max > 0, format!("{key}.max"), "must be at least 1; write [] to turn the limit off")?;
        within(format!("{key}.seconds"), window.seconds, 1..=31 * DAY)?;
    }
    Ok(())
}

fn country(key: &str, code: &mut String) -> Result<(), StartError> {
    *code = code.trim().to_ascii_uppercase();
    ensure(is_country(code), key, format!("\"{code}\" is not an ISO 3166-1 country code, such as GB or US"))
}

fn by_country<T>(key: &str, table: BTreeMap<String, T>) -> Result<BTreeMap<String, T>, StartError> {
    table.into_iter().map(|(mut code, value)| country(key, &mut code).map(|()| (code, value))).collect()
}

/// As Android names an app, or as iOS does.
fn app_origin(text: &str) -> Result<String, StartError> {
    const ANDROID: &str = "android:apk-key-hash:";
    let normal = match text.strip_prefix(ANDROID) {
        Some(hash) => Some(hash.trim_end_matches('=').replace('+', "-").replace('/', "_"))
            .filter(|hash| is_name(hash, 43))
            .map(|hash| format!("{ANDROID}{hash}")),
        None => origin(text).ok().filter(|origin| origin.starts_with("https://")),
    };
    let reason = format!(
        "\"{text}\" is neither {ANDROID} and a certificate's SHA-256 in Base64url, nor https:// and a host"
    );
    normal.ok_or_else(|| StartError::new("passkeys.app_origins", reason))
}

/// As a browser spells it in `Origin`.
fn origin(text: &str) -> Result<String, StartError> {
    let is_bare = |url: &Url| {
        url.host_str().is_some_and(|host| !host.contains('*'))
            && matches!(url.path(), "" | "/")
            && url.query().is_none()
    };
    let reason =
        format!("\"{text}\" is not an origin; write a scheme and a host, such as https://app.example.com");
    let url =
        Url::parse(text).ok().filter(is_bare).ok_or_else(|| StartError::new("allowed_origins", reason))?;
    // Not `Url::origin`, which has none for the schemes of mobile apps, such as capacitor://localhost.
    Ok(format!("{}://{}", url.scheme(), &url[url::Position::BeforeHost..url::Position::AfterPort]))
}

fn within<T: PartialOrd + Display>(
    key: impl Into<String>,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), StartError> {
    ensure(
        range.contains(&value),
        key,
        format!("must be from {} to {}, not {value}", range.start(), range.end()),
    )
}

fn ensure(holds: bool, key: impl Into<String>, reason: impl ToString) -> Result<(), StartError> {
    if holds { Ok(()) } else { Err(StartError::new(key, reason)) }
}
