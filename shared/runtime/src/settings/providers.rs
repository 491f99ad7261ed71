//! Which providers carry each channel, and how each is set up.

use std::collections::BTreeMap;

use rules::target::{Channel, Target};
use serde::Deserialize;
use strum::IntoStaticStr;

use super::ServiceUrl;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum ProviderName {
    AwsSms,
    Http,
    Log,
    Meta,
    Ses,
    Smtp,
    Sns,
    TelegramGateway,
    Twilio,
    TwilioVerify,
}

impl ProviderName {
    pub fn carries(self, channel: Channel) -> bool {
        match self {
            Self::Http | Self::Log => true,
            Self::Ses | Self::Smtp => channel == Channel::Email,
            Self::Twilio | Self::TwilioVerify => {
                matches!(channel, Channel::Sms | Channel::Whatsapp | Channel::Voice)
            }
            Self::TelegramGateway => channel == Channel::Telegram,
            Self::AwsSms => matches!(channel, Channel::Sms | Channel::Voice),
            Self::Sns => channel == Channel::Sms,
            Self::Meta => channel == Channel::Whatsapp,
        }
    }
}

/// Each channel's providers, tried in order.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Channels {
    sms: Vec<ProviderName>,
    email: Vec<ProviderName>,
    whatsapp: Vec<ProviderName>,
    voice: Vec<ProviderName>,
    telegram: Vec<ProviderName>,
    /// Lists that take the place of those above, for one country's phones.
    pub(super) countries: BTreeMap<String, BTreeMap<Channel, Vec<ProviderName>>>,
}

impl Default for Channels {
    fn default() -> Self {
        Self {
            sms: vec![ProviderName::Sns],
            email: vec![ProviderName::Ses],
            whatsapp: Vec::new(),
            voice: Vec::new(),
            telegram: Vec::new(),
            countries: BTreeMap::new(),
        }
    }
}

impl Channels {
    pub fn providers(&self, channel: Channel, target: &Target) -> &[ProviderName] {
        let own = target.line().and_then(|line| self.countries.get(&line.country)?.get(&channel));
        own.unwrap_or(self.general(channel))
    }

    /// Every list, with the key that sets it.
    pub fn lists(&self) -> impl Iterator<Item = (String, Channel, &Vec<ProviderName>)> {
        let general = [Channel::Sms, Channel::Email, Channel::Whatsapp, Channel::Voice, Channel::Telegram]
            .map(|channel| (String::new(), channel, self.general(channel)));
        let own = self.countries.iter().flat_map(|(country, lists)| {
            lists.iter().map(move |(channel, list)| (format!("countries.{country}."), *channel, list))
        });
        general
            .into_iter()
            .chain(own)
            .map(|(path, channel, list)| (format!("channels.{path}{}", <&str>::from(channel)), channel, list))
    }

    pub fn uses(&self, provider: ProviderName) -> bool {
        self.lists().any(|(_, _, list)| list.contains(&provider))
    }

    pub fn uses_for(&self, provider: ProviderName, channel: Channel) -> bool {
        self.lists().any(|(_, listed_for, list)| listed_for == channel && list.contains(&provider))
    }

    fn general(&self, channel: Channel) -> &Vec<ProviderName> {
        match channel {
            Channel::Sms => &self.sms,
            Channel::Email => &self.email,
            Channel::Whatsapp => &self.whatsapp,
            Channel::Voice => &self.voice,
            Channel::Telegram => &self.telegram,
        }
    }
}

/// A key that a provider cannot do without is checked when a channel lists that provider.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Providers {
    pub aws_sms: AwsSmsSettings,
    pub http: HttpSettings,
    pub meta: MetaSettings,
    pub ses: SesSettings,
    pub smtp: SmtpSettings,
    pub sns: SnsSettings,
    pub telegram_gateway: TelegramGatewaySettings,
    pub twilio: TwilioSettings,
    pub twilio_verify: TwilioVerifySettings,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AwsSmsSettings {
    /// A number, a sender id, a pool, or the ARN of one. Without it, AWS chooses for a text.
    pub origination_identity: Option<String>,
    /// Falls back to `origination_identity`.
    pub voice_origination_identity: Option<String>,
    /// Falls back to `OTP_SMS_CONFIGURATION_SET`.
    pub configuration_set: Option<String>,
    pub protect_configuration_id: Option<String>,
    pub india_entity_id: Option<String>,
    pub india_template_id: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    #[serde(alias = "url")]
    pub base_url: Option<ServiceUrl>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MetaSettings {
    pub phone_number_id: Option<String>,
    /// An approved authentication template.
    pub template: Option<String>,
    /// The template's languages, as Meta spells them. The first is the default.
    pub languages: Vec<String>,
    pub base_url: Option<ServiceUrl>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SesSettings {
    /// Falls back to `OTP_EMAIL_FROM`.
    pub from: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SmtpSettings {
    pub host: Option<String>,
    pub port: Option<u16>,
    pub security: SmtpSecurity,
    pub username: Option<String>,
    /// Falls back to `OTP_EMAIL_FROM`.
    pub from: Option<String>,
    /// In place of a password.
    pub oauth: Option<OauthSettings>,
    /// For a whole try: the token, the connection, TLS, signing in and the mail.
    pub timeout_seconds: Option<u32>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OauthSettings {
    pub token_url: ServiceUrl,
    pub client_id: String,
    /// By default, Microsoft 365's.
    pub scope: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SmtpSecurity {
    #[default]
    Starttls,
    Tls,
    /// Only for a server on this machine.
    None,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SnsSettings {
    pub sender_id: Option<String>,
    pub origination_number: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TelegramGatewaySettings {
    /// A verified channel of the token's owner, from which codes then come.
    pub sender_username: Option<String>,
    pub base_url: Option<ServiceUrl>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TwilioSettings {
    pub account_sid: Option<String>,
    /// A number, a sender id, or a Messaging Service's SID.
    pub from: Option<String>,
    /// Falls back to `from`.
    pub whatsapp_from: Option<String>,
    /// The number that calls. Falls back to `from`.
    pub voice_from: Option<String>,
    /// An approved WhatsApp authentication template.
    pub content_sid: Option<String>,
    /// Language → the template in that language.
    pub content_sids: BTreeMap<String, String>,
    pub base_url: Option<ServiceUrl>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TwilioVerifySettings {
    /// Falls back to `providers.twilio.account_sid`.
    pub account_sid: Option<String>,
    pub service_sid: Option<String>,
    /// An approved template with the variable `bind`, for the codes that have one to show.
    pub bind_template_sid: Option<String>,
    pub base_url: Option<ServiceUrl>,
}
