//! SMS and WhatsApp through Twilio's Messages API, and calls through its Calls API.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use rules::history::{Failure, FailureKind};
use rules::target::Channel;
use runtime::settings::{ProviderName, ServiceUrl};
use runtime::{Runtime, StartError};
use serde_json::{Value, json};

use super::{Provider, code_of, nearest, required, twiml};
use crate::message::Message;
use crate::{https, spelling};

const LONGEST_VALIDITY: u32 = 36_000;

/// Without this, Twilio tries a callback again only if it could not connect. It does not send or sign a fragment.
const RETRIES: &str = "#rc=3&rp=ct,rt,5xx";

pub struct Account {
    sid: String,
    token: String,
}

pub struct Twilio {
    runtime: Arc<Runtime>,
    account: Account,
    /// The account's.
    url: String,
    from: String,
    voice_from: String,
    whatsapp_from: String,
    content_sid: String,
    content_sids: BTreeMap<String, String>,
    status_callback: Option<String>,
}

impl Account {
    pub fn new(runtime: &Runtime, sid: Option<&String>, key: &str) -> Result<Self, StartError> {
        Ok(Self {
            sid: required(sid, key)?,
            token: runtime.environment.require("TWILIO_AUTH_TOKEN")?.to_owned(),
        })
    }

    pub async fn post(&self, url: &str, form: &[(&str, String)]) -> Result<https::Answer, Failure> {
        https::exchange(https::post(url)?.basic_auth(&self.sid, Some(&self.token)).form(form)).await
    }

    pub async fn read(&self, url: &str) -> Result<Value, Failure> {
        let answer = https::exchange(https::get(url)?.basic_auth(&self.sid, Some(&self.token))).await?;
        answer.accepted("/code", failure_kind)
    }

    /// Gives the new resource's SID.
    pub async fn create(&self, url: &str, form: &[(&str, String)]) -> Result<String, Failure> {
        let created: Value = self.post(url, form).await?.accepted("/code", failure_kind)?;
        Ok(https::message_id(&created["sid"]))
    }
}

impl Twilio {
    pub fn new(runtime: &Arc<Runtime>) -> Result<Self, StartError> {
        let settings = &runtime.settings.providers.twilio;
        let account = Account::new(runtime, settings.account_sid.as_ref(), "twilio.account_sid")?;
        let needed_for = |channel, value: Option<&String>, key| match runtime
            .settings
            .channels
            .uses_for(ProviderName::Twilio, channel)
        {
            true => required(value, key),
            false => Ok(String::new()),
        };
        let base = ServiceUrl::base(&settings.base_url, "https://api.twilio.com");
        let is_number = |from: &&String| from.starts_with('+');
        let voice_from = settings.voice_from.as_ref().or(settings.from.as_ref()).filter(is_number);
        Ok(Self {
            runtime: runtime.clone(),
            voice_from: needed_for(Channel::Voice, voice_from, "twilio.voice_from (a number, with its +)")?,
            url: format!("{base}/2010-04-01/Accounts/{}", account.sid),
            account,
            from: needed_for(Channel::Sms, settings.from.as_ref(), "twilio.from")?,
            whatsapp_from: needed_for(
                Channel::Whatsapp,
                settings.whatsapp_from.as_ref().or(settings.from.as_ref()),
                "twilio.whatsapp_from",
            )?,
            content_sid: needed_for(Channel::Whatsapp, settings.content_sid.as_ref(), "twilio.content_sid")?,
            content_sids: settings.content_sids.clone(),
            status_callback: runtime.public_url().map(|url| format!("{url}/receipts/twilio{RETRIES}")),
        })
    }

    async fn call(&self, message: &Message<'_>) -> Result<String, Failure> {
        let mut form = vec![
            ("To", message.target.address().to_owned()),
            ("From", self.voice_from.clone()),
            ("Twiml", twiml::opening(&self.runtime, message)),
        ];
        form.extend(self.status_callback.clone().map(|url| ("StatusCallback", url)));
        self.account.create(&format!("{}/Calls.json", self.url), &form).await
    }

    pub async fn read_account(&self) -> Result<Value, Failure> {
        self.account.read(&format!("{}.json", self.url)).await
    }
}

#[async_trait]
impl Provider for Twilio {
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        if message.channel == Channel::Voice {
            return self.call(message).await;
        }
        let (scheme, from, mut form) = if message.channel == Channel::Whatsapp {
            let content = nearest(message.locale, self.content_sids.keys())
                .map_or(&self.content_sid, |language| &self.content_sids[language]);
            let variables = json!({"1": code_of(message)?}).to_string();
            (
                "whatsapp:",
                &self.whatsapp_from,
                vec![("ContentSid", content.clone()), ("ContentVariables", variables)],
            )
        } else {
            ("", &self.from, vec![("Body", message.text.clone())])
        };
        form.push(("To", format!("{scheme}{}", spelling::dialled(message.target, message.channel))));
        form.push(match from.starts_with("MG") && from.len() == 34 {
            true => ("MessagingServiceSid", from.clone()),
            false => ("From", format!("{scheme}{}", from.trim_start_matches("whatsapp:"))),
        });
        // Left unset, a message may wait in Twilio's queue for ten hours.
        form.push(("ValidityPeriod", message.lasts_seconds.clamp(1, LONGEST_VALIDITY).to_string()));
        form.extend(self.status_callback.clone().map(|url| ("StatusCallback", url)));
        self.account.create(&format!("{}/Messages.json", self.url), &form).await
    }
}

/// For the errors of Messages and of Verify, in replies and in receipts.
pub fn failure_kind(code: u64) -> FailureKind {
    match code {
        // Not a number; not a mobile; a landline.
        21211 | 21217 | 21614 | 21635 | 60205 => FailureKind::BadTarget,
        // Replied STOP; blocked us on WhatsApp; blocked for a while as pumping or fraud.
        21216 | 21610 | 63014 | 30450 | 30453 | 60410 => FailureKind::OptedOut,
        _ => FailureKind::Declined,
    }
}
