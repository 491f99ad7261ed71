//! Settings that work, but not as a team may think.

use rules::target::Channel;
use runtime::settings::{Adaptive, ProviderName, Puzzle, Settings, is_sid};

pub fn warnings(settings: &Settings) -> Vec<String> {
    let mut warnings = Vec::new();
    let hides_bind = |provider: &ProviderName, channel| match provider {
        ProviderName::TwilioVerify => {
            channel == Channel::Whatsapp || settings.providers.twilio_verify.bind_template_sid.is_none()
        }
        ProviderName::Meta | ProviderName::Twilio => channel == Channel::Whatsapp,
        ProviderName::TelegramGateway => true,
        _ => false,
    };
    for (key, channel, providers) in settings.channels.lists() {
        warnings.extend(providers.iter().filter(|provider| hides_bind(provider, channel)).map(|provider| {
            let name: &str = provider.into();
            format!("{key}: {name} sends a template of its own that does not show `bind`, so a person would approve it unseen. Show it in your app.")
        }));
    }
    for (key, _, providers) in settings.channels.lists().filter(|list| list.1 == Channel::Voice) {
        let reads_at_once =
            |provider: &&ProviderName| matches!(provider, ProviderName::AwsSms | ProviderName::Http);
        warnings.extend(providers.iter().filter(reads_at_once).map(|provider| {
            let name: &str = provider.into();
            format!("{key}: {name} cannot be made to wait for a key, so it may read the code to voicemail, where others can reach it.")
        }));
    }
    if settings.channels.uses(ProviderName::Meta) {
        let shortest = settings.contexts.values().map(|policy| policy.ttl_seconds).min().unwrap_or_default();
        warnings.push(format!("providers.meta.template: set its message_send_ttl_seconds to {shortest} at Meta, or a code may arrive after it has expired."));
    }
    for channel in settings.routing.auto.iter().filter(|it| **it != Channel::Sms) {
        if settings
            .channels
            .lists()
            .all(|(_, listed_for, providers)| listed_for != *channel || providers.is_empty())
        {
            warnings.push(format!(
                "routing.auto: {} has no provider, so it is never used.",
                <&str>::from(channel)
            ));
        }
    }
    if settings.turnstile.enabled
        && settings.turnstile.when == Puzzle::Suspicious
        && settings.guard.adaptive != Adaptive::Block
    {
        warnings.push(
            "turnstile.when is suspicious, but nobody is asked for a token until guard.adaptive is block."
                .to_owned(),
        );
    }
    if settings.voice.agent_id.is_some() && !settings.voice.secret_token {
        warnings.push(
            "voice.secret_token is off, so the agent's language model can see the caller's token.".to_owned(),
        );
    }
    for (name, policy) in settings.contexts.iter().filter(|(name, _)| !is_sid("VA", name)) {
        let keys = [
            ("allow_custom_code", policy.allow_custom_code),
            ("rate_limits", !policy.rate_limits.is_empty()),
        ];
        warnings.extend(keys.into_iter().filter(|(_, is_set)| *is_set).map(|(key, _)| {
            format!(
                "contexts.{name}.{key} does nothing: only a Twilio service, whose name is its SID, takes it."
            )
        }));
    }
    warnings.extend(settings.test_addresses().filter(|address| address.contains('*')).map(|address| {
        format!(
            "test_targets.\"{address}\": * is no wildcard, so this is one address. List each test target."
        )
    }));
    warnings.extend(delivery::template_warnings(settings));
    warnings
}
