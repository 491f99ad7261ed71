//! The credentials of each listed provider outside AWS.

use std::sync::Arc;

use delivery::{Checked, check_provider};
use runtime::Runtime;
use runtime::settings::ProviderName;
use serde_json::Value;

use super::finding::{Check, Finding};
use super::how_to_set;

/// Each provider, and what to look at if it refuses.
const CREDENTIALS: [(ProviderName, &str); 6] = [
    (ProviderName::Twilio, "TWILIO_AUTH_TOKEN and providers.twilio.account_sid"),
    (
        ProviderName::TwilioVerify,
        "TWILIO_AUTH_TOKEN, the account's SID and providers.twilio_verify.service_sid",
    ),
    (ProviderName::Meta, "WHATSAPP_TOKEN, which may have expired, and providers.meta.phone_number_id"),
    (ProviderName::Smtp, "SMTP_PASSWORD (or SMTP_CLIENT_SECRET) and providers.smtp.username"),
    (ProviderName::TelegramGateway, "TELEGRAM_GATEWAY_TOKEN"),
    (ProviderName::Http, "OTP_HTTP_PROVIDER_SECRET"),
];

pub async fn examine(runtime: &Arc<Runtime>) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (provider, credentials) in
        CREDENTIALS.into_iter().filter(|(name, _)| runtime.settings.channels.uses(*name))
    {
        let name: &'static str = provider.into();
        let check = Check(name);
        findings.push(match check_provider(runtime, provider).await {
            Err(error) => check.problem(&error, how_to_set(&error.name)),
            Ok(Checked::Accepted(said)) => standing(check, provider, &said),
            Ok(Checked::Refused(detail)) => {
                check.problem(format!("It refused: {detail}."), format!("Check {credentials}."))
            }
            Ok(Checked::Unreachable(detail)) => check.unreachable(
                format!("It could not be asked: {detail}."),
                format!("Check the network, and the address and TLS under [providers.{name}]."),
            ),
            Ok(Checked::NotTried) if provider == ProviderName::TelegramGateway => {
                check.ok("Its token is set. Only a real message can test it.")
            }
            Ok(Checked::NotTried) if shares_the_webhook_s_key(runtime) => check.warning(
                "It has the webhook's key, so whoever runs its endpoint can forge events to your webhook.",
                format!("Give it a key of its own. {}", how_to_set(credentials)),
            ),
            Ok(Checked::NotTried) => {
                check.ok("Its secret is well formed. Only a real message can test the endpoint.")
            }
        });
    }
    findings
}

fn shares_the_webhook_s_key(runtime: &Runtime) -> bool {
    let key = |name| runtime.environment.get(name).map(|text| text.trim_start_matches("whsec_"));
    let own = key("OTP_HTTP_PROVIDER_SECRET");
    runtime.settings.webhook.is_some() && (own.is_none() || own == key("OTP_WEBHOOK_SECRET"))
}

/// Good credentials may still belong to an account that will not deliver.
fn standing(check: Check, provider: ProviderName, said: &Value) -> Finding {
    match provider {
        ProviderName::Twilio if said["status"] == "suspended" || said["status"] == "closed" => {
            check.problem("The account is suspended or closed.", "See its billing in Twilio's console.")
        }
        ProviderName::Twilio if said["type"] == "Trial" => check.problem(
            "This is a trial account: only verified numbers get a message.",
            "Upgrade it in Twilio's console.",
        ),
        ProviderName::TwilioVerify if said["custom_code_enabled"] == false => check.problem(
            "The service does not take custom codes, so it cannot carry ours.",
            "Turn on custom verification codes in the service's settings, in Twilio's console.",
        ),
        _ => check.ok("It accepts the credentials."),
    }
}
