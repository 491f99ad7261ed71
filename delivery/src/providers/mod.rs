//! One file for each service that carries messages.

mod aws;
mod aws_sms;
pub mod check;
mod http;
mod log;
mod meta;
mod oauth;
mod ses;
mod smtp;
mod sns;
mod telegram_gateway;
mod twilio;
mod twilio_verify;
pub mod twiml;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use lettre::message::Mailbox;
pub use log::LogSink;
pub use meta::failure_kind as meta_failure_kind;
use rules::history::{Failure, FailureKind};
use rules::target::Target;
use runtime::settings::ProviderName;
use runtime::{Runtime, StartError};
pub use twilio::failure_kind as twilio_failure_kind;

use crate::message::Message;

#[async_trait]
pub trait Provider: Send + Sync {
    /// Tries once, and gives the provider's id for the message.
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure>;

    /// How long the settings give one try, in place of an equal share of the time.
    fn own_time(&self) -> Option<Duration> {
        None
    }

    /// Says that the code in a message was accepted. Few providers care.
    async fn approve(&self, _message_id: &str) -> Result<(), Failure> {
        Ok(())
    }
}

/// RFC 3834. It keeps an out-of-office reply, which would quote the code, from coming back.
const AUTO_SUBMITTED: (&str, &str) = ("Auto-Submitted", "auto-generated");

type Providers = BTreeMap<&'static str, Box<dyn Provider>>;

/// Only the providers that a channel lists. One that lacks a setting or a secret stops start-up.
pub fn set_up(runtime: &Arc<Runtime>, sink: LogSink) -> Result<Providers, StartError> {
    let (mut providers, mut sink) = (Providers::new(), Some(sink));
    for name in runtime.settings.channels.lists().flat_map(|list| list.2) {
        if providers.contains_key(<&str>::from(name)) {
            continue;
        }
        let provider: Option<Box<dyn Provider>> = match name {
            ProviderName::AwsSms => Some(Box::new(aws_sms::AwsSms::new(runtime)?)),
            ProviderName::Http => Some(Box::new(http::Http::new(runtime)?)),
            ProviderName::Log => sink.take().map(|sink| Box::new(log::Log(sink)) as _),
            ProviderName::Meta => Some(Box::new(meta::Meta::new(runtime)?)),
            // SES is listed by default, so a team that sends no mail need not name a sender.
            ProviderName::Ses => ses::Ses::new(runtime)?.map(|ses| Box::new(ses) as _),
            ProviderName::Smtp => Some(Box::new(smtp::Smtp::new(runtime)?)),
            ProviderName::Sns => Some(Box::new(sns::Sns::new(runtime))),
            ProviderName::TelegramGateway => Some(Box::new(telegram_gateway::TelegramGateway::new(runtime)?)),
            ProviderName::Twilio => Some(Box::new(twilio::Twilio::new(runtime)?)),
            ProviderName::TwilioVerify => Some(Box::new(twilio_verify::TwilioVerify::new(runtime)?)),
        };
        providers.extend(provider.map(|provider| (name.into(), provider)));
    }
    Ok(providers)
}

fn required<T: Clone>(value: Option<&T>, key: &str) -> Result<T, StartError> {
    value.cloned().ok_or_else(|| {
        StartError::new(format!("providers.{key}"), "is needed, since a channel lists this provider")
    })
}

/// The sender of mail: the provider's own `from`, or else `OTP_EMAIL_FROM`.
fn sender(runtime: &Runtime, from: Option<&str>, provider: &str) -> Result<Option<Mailbox>, StartError> {
    from.or(runtime.environment.get("OTP_EMAIL_FROM"))
        .map(|from| in_punycode(from.parse().ok()).ok_or(()))
        .transpose()
        .map_err(|()| {
            StartError::new(
                format!("providers.{provider}.from (or OTP_EMAIL_FROM)"),
                "must be an address, or `Name <address>`",
            )
        })
}

/// The domain also goes into `EHLO` and `Message-ID`, which take nothing but ASCII.
fn in_punycode(from: Option<Mailbox>) -> Option<Mailbox> {
    let Mailbox { name, email } = from?;
    if email.domain().is_ascii() {
        return Some(Mailbox { name, email });
    }
    let normal = Target::email(&format!("a@{}", email.domain())).ok()?;
    Some(Mailbox { name, email: lettre::Address::new(email.user(), normal.domain()?).ok()? })
}

/// For a provider that can carry only a code, in a template of its own.
fn code_of<'a>(message: &'a Message) -> Result<&'a str, Failure> {
    message
        .code
        .map(|code| code.reveal())
        .ok_or_else(|| Failure::new(FailureKind::Declined, "carries only codes"))
}

/// Of `offered` languages, the one that the reader wants most: `es-MX` takes `es_MX`, then `es`, then `es_ES`.
fn nearest<'a>(locale: &str, offered: impl Iterator<Item = &'a String> + Clone) -> Option<&'a String> {
    let tags: Vec<&str> = offered.clone().map(String::as_str).collect();
    let best = runtime::languages::ranked(locale, tags).next()?;
    offered.into_iter().find(|tag| *tag == best)
}
