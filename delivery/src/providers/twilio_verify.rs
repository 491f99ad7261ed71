//! Twilio Verify as a carrier of our own code. The service needs custom codes turned on.

use async_trait::async_trait;
use rules::history::Failure;
use rules::target::Channel;
use runtime::languages::primary;
use runtime::settings::ServiceUrl;
use runtime::{Runtime, StartError};
use serde_json::Value;

use super::twilio::{Account, failure_kind};
use super::{Provider, code_of, required};
use crate::message::Message;
use crate::spelling;

/// Languages that Twilio has its own text in, by its tags for them.
const LOCALES: [&str; 10] = ["ar", "de", "en", "es", "fr", "hi", "id", "ja", "pt-BR", "zh-CN"];

pub struct TwilioVerify {
    account: Account,
    url: String,
    bind_template: Option<String>,
}

impl TwilioVerify {
    pub fn new(runtime: &Runtime) -> Result<Self, StartError> {
        let providers = &runtime.settings.providers;
        let settings = &providers.twilio_verify;
        let account_sid = settings.account_sid.as_ref().or(providers.twilio.account_sid.as_ref());
        let service = required(settings.service_sid.as_ref(), "twilio_verify.service_sid")?;
        Ok(Self {
            bind_template: settings.bind_template_sid.clone(),
            account: Account::new(runtime, account_sid, "twilio_verify.account_sid")?,
            url: format!(
                "{}/v2/Services/{service}/Verifications",
                ServiceUrl::base(&settings.base_url, "https://verify.twilio.com")
            ),
        })
    }

    pub async fn read_service(&self) -> Result<Value, Failure> {
        self.account.read(self.url.trim_end_matches("/Verifications")).await
    }

    /// `verification` is its SID, or the number that it is for.
    async fn set_status(&self, verification: &str, status: &str) -> Result<(), Failure> {
        let url = format!("{}/{verification}", self.url);
        let answer = self.account.post(&url, &[("Status", status.to_owned())]).await?;
        // Once approved or expired, a verification is gone.
        if answer.status == 404 { Ok(()) } else { answer.accepted("/code", failure_kind).map(drop) }
    }
}

#[async_trait]
impl Provider for TwilioVerify {
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        let to = spelling::dialled(message.target, message.channel);
        // While a verification is pending, Twilio sends its code again, and ours has been replaced.
        // Mostly there is none to cancel, and any other failure will show in the next call.
        drop(self.set_status(&to, "canceled").await);
        let mut form = vec![
            ("To", to),
            (
                "Channel",
                if message.channel == Channel::Voice { "call" } else { message.channel.into() }.to_owned(),
            ),
            ("CustomCode", code_of(message)?.to_owned()),
        ];
        form.extend(message.app_name.clone().map(|name| ("CustomFriendlyName", name)));
        form.extend(
            message
                .app_hash
                .clone()
                .filter(|_| message.channel == Channel::Sms)
                .map(|hash| ("AppHash", hash)),
        );
        let has_bind = !message.bind.is_empty() && message.channel != Channel::Whatsapp;
        if let Some(template) = self.bind_template.clone().filter(|_| has_bind) {
            let substitutions = serde_json::json!({"bind": message.bind}).to_string();
            form.extend([("TemplateSid", template), ("TemplateCustomSubstitutions", substitutions)]);
        }
        // Twilio answers 404 to a locale that it lacks, and with none it chooses by the number's country.
        if message.locale.to_ascii_lowercase().starts_with(primary(&message.language)) {
            let tag = if message.language == "zh-hans" { "zh-CN" } else { &message.language };
            form.extend(
                LOCALES.iter().find(|it| it.eq_ignore_ascii_case(tag)).map(|it| ("Locale", (*it).to_owned())),
            );
        }
        self.account.create(&self.url, &form).await
    }

    /// Twilio's own fraud guard reads a lack of approvals as pumping.
    async fn approve(&self, verification: &str) -> Result<(), Failure> {
        self.set_status(verification, "approved").await
    }
}
