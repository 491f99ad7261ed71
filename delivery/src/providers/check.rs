//! Tries a provider's credentials, and sends nothing.

use std::sync::Arc;
use std::time::Duration;

use rules::history::{Failure, FailureKind};
use runtime::settings::ProviderName;
use runtime::{Runtime, StartError};
use serde_json::Value;

use super::{http, meta, sender, smtp, telegram_gateway, twilio, twilio_verify};

const SMTP_TIME: Duration = Duration::from_secs(10);

pub enum Checked {
    /// With what the provider says of the account, the service or the sender, if anything.
    Accepted(Value),
    Refused(String),
    Unreachable(String),
    /// It is set up, and has no credential that can be tried without a message.
    NotTried,
}

/// `Err` is a setting or a secret that would stop start-up.
pub async fn check_provider(runtime: &Arc<Runtime>, name: ProviderName) -> Result<Checked, StartError> {
    let answer = match name {
        ProviderName::Twilio => twilio::Twilio::new(runtime)?.read_account().await,
        ProviderName::TwilioVerify => twilio_verify::TwilioVerify::new(runtime)?.read_service().await,
        ProviderName::Meta => meta::Meta::new(runtime)?.read_phone_number().await,
        ProviderName::Smtp => tokio::time::timeout(SMTP_TIME, smtp::Smtp::new(runtime)?.sign_in())
            .await
            .unwrap_or_else(|_| Err(Failure::new(FailureKind::Unanswered, "timed out")))
            .map(|()| Value::Null),
        // Its only check is billed.
        ProviderName::TelegramGateway => {
            return telegram_gateway::TelegramGateway::new(runtime).map(|_| Checked::NotTried);
        }
        ProviderName::Http => return http::Http::new(runtime).map(|_| Checked::NotTried),
        ProviderName::AwsSms | ProviderName::Log | ProviderName::Ses | ProviderName::Sns => {
            return Ok(Checked::NotTried);
        }
    };
    Ok(match answer {
        Ok(said) => Checked::Accepted(said),
        Err(Failure { kind, detail, .. })
            if kind == FailureKind::Unanswered || detail == crate::https::NO_CONNECTION =>
        {
            Checked::Unreachable(detail)
        }
        Err(failure) => Checked::Refused(failure.detail),
    })
}

/// The bare address that SES would send from, if one is named.
pub fn ses_sender(runtime: &Runtime) -> Result<Option<String>, StartError> {
    let from = sender(runtime, runtime.settings.providers.ses.from.as_deref(), "ses")?;
    Ok(from.map(|from| from.email.to_string()))
}
