//! Texts and calls through AWS End User Messaging.

use std::collections::HashMap;

use async_trait::async_trait;
use aws_sdk_pinpointsmsvoicev2::config::http::HttpResponse;
use aws_sdk_pinpointsmsvoicev2::error::{ProvideErrorMetadata, SdkError};
use aws_sdk_pinpointsmsvoicev2::types::{
    ConflictExceptionReason as Reason, DestinationCountryParameterKey as India, MessageFeedbackStatus,
    MessageType, VoiceMessageBodyTextType,
};
use aws_sdk_pinpointsmsvoicev2::{Client, Error};
use rules::history::{Failure, FailureKind};
use rules::target::Channel;
use runtime::settings::ProviderName;
use runtime::{Runtime, StartError};

use super::{Provider, aws, required};
use crate::{Message, speech};

const SHORTEST_TIME_TO_LIVE: u32 = 5;

pub struct AwsSms {
    client: Client,
    text_from: Option<String>,
    voice_from: Option<String>,
    /// Where delivery events are reported.
    configuration_set: Option<String>,
    protect_configuration: Option<String>,
    india: Option<HashMap<India, String>>,
}

impl AwsSms {
    pub fn new(runtime: &Runtime) -> Result<Self, StartError> {
        let settings = &runtime.settings.providers.aws_sms;
        let voice_from =
            settings.voice_origination_identity.as_ref().or(settings.origination_identity.as_ref());
        if runtime.settings.channels.uses_for(ProviderName::AwsSms, Channel::Voice) {
            required(voice_from, "aws_sms.origination_identity")?;
        }
        let india = match (&settings.india_entity_id, &settings.india_template_id) {
            (Some(entity), Some(template)) => {
                Some([(India::InEntityId, entity.clone()), (India::InTemplateId, template.clone())].into())
            }
            (None, None) => None,
            _ => {
                return Err(StartError::new(
                    "providers.aws_sms.india_entity_id and india_template_id",
                    "give both or neither",
                ));
            }
        };
        let of_stack = runtime.environment.get("OTP_SMS_CONFIGURATION_SET").map(str::to_owned);
        Ok(Self {
            client: Client::new(&runtime.aws.config("PINPOINT_SMS_VOICE_V2")),
            text_from: checked(settings.origination_identity.as_ref(), "origination_identity")?,
            voice_from: checked(voice_from, "voice_origination_identity")?,
            configuration_set: checked(settings.configuration_set.as_ref(), "configuration_set")?
                .or(of_stack),
            protect_configuration: checked(
                settings.protect_configuration_id.as_ref(),
                "protect_configuration_id",
            )?,
            india,
        })
    }

    async fn text(&self, message: &Message<'_>) -> Result<Option<String>, Failure> {
        let is_to_india = message.target.line().is_some_and(|line| line.country == "IN");
        let request = self
            .client
            .send_text_message()
            .destination_phone_number(message.target.address())
            .set_origination_identity(self.text_from.clone())
            .message_body(&message.text)
            .message_type(MessageType::Transactional)
            .time_to_live(time_to_live(message))
            .set_configuration_set_name(self.configuration_set.clone())
            .set_protect_configuration_id(self.protect_configuration.clone())
            .set_destination_country_parameters(self.india.clone().filter(|_| is_to_india))
            .message_feedback_enabled(message.code.is_some());
        Ok(request.send().await.map_err(failure)?.message_id)
    }

    async fn call(&self, message: &Message<'_>) -> Result<Option<String>, Failure> {
        let request = self
            .client
            .send_voice_message()
            .destination_phone_number(message.target.address())
            .set_origination_identity(self.voice_from.clone())
            .message_body(format!("<speak>{}</speak>", speech::markup(message)))
            .message_body_text_type(VoiceMessageBodyTextType::Ssml)
            .voice_id(speech::voice(message).0.to_ascii_uppercase().as_str().into())
            .time_to_live(time_to_live(message))
            .set_configuration_set_name(self.configuration_set.clone())
            .set_protect_configuration_id(self.protect_configuration.clone())
            .message_feedback_enabled(true);
        Ok(request.send().await.map_err(failure)?.message_id)
    }
}

#[async_trait]
impl Provider for AwsSms {
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        let id = if message.channel == Channel::Voice {
            self.call(message).await
        } else {
            self.text(message).await
        };
        Ok(id?.unwrap_or_default())
    }

    async fn approve(&self, message_id: &str) -> Result<(), Failure> {
        let request = self.client.put_message_feedback().message_id(message_id);
        let sent = request.message_feedback_status(MessageFeedbackStatus::Received).send();
        match tokio::time::timeout(crate::TRY_TIME, sent)
            .await
            .map_err(|_| Failure::new(FailureKind::Unanswered, "timed out"))?
        {
            // AWS has forgotten the message, and asking again will not help.
            Err(error) if error.code() != Some("ResourceNotFoundException") => Err(failure(error)),
            _ => Ok(()),
        }
    }
}

fn time_to_live(message: &Message) -> i32 {
    message.lasts_seconds.max(SHORTEST_TIME_TO_LIVE).try_into().unwrap_or(i32::MAX)
}

/// The API would refuse every message for one wrong character here.
fn checked(value: Option<&String>, key: &str) -> Result<Option<String>, StartError> {
    let is_name = |text: &String| {
        (1..=256).contains(&text.len())
            && text.bytes().all(|c| c.is_ascii_alphanumeric() || b"_:/+-".contains(&c))
    };
    match value {
        Some(text) if !is_name(text) => Err(StartError::new(
            format!("providers.aws_sms.{key}"),
            "must be a name, an ARN or a number such as +12025550123, with no spaces",
        )),
        value => Ok(value.cloned()),
    }
}

fn failure<E: ProvideErrorMetadata>(error: SdkError<E, HttpResponse>) -> Failure
where
    Error: From<SdkError<E, HttpResponse>>,
{
    let failure = aws::failure(&error);
    // The reason tells a spent limit or a wrong identity from the rest. It is one of a fixed list, so it can be logged.
    let reason = match error.into() {
        Error::ConflictException(refusal) => match refusal.reason {
            Some(
                reason @ (Reason::DestinationPhoneNumberOptedOut
                | Reason::DestinationCountryBlockedByProtectConfiguration
                | Reason::DestinationPhoneNumberBlockedByProtectNumberOverride),
            ) => return Failure::new(FailureKind::OptedOut, reason.as_str()),
            reason => reason.map(|it| it.to_string()),
        },
        Error::ServiceQuotaExceededException(refusal) => refusal.reason.map(|it| it.to_string()),
        Error::ValidationException(refusal) => refusal.reason.map(|it| it.to_string()),
        Error::AccessDeniedException(refusal) => refusal.reason.map(|it| it.to_string()),
        Error::ResourceNotFoundException(refusal) => refusal.resource_type.map(|it| format!("no such {it}")),
        _ => None,
    };
    match reason {
        Some(detail) => Failure { detail, ..failure },
        None => failure,
    }
}
