//! Telegram's Gateway, which sends a code to the Telegram account that has a phone number.

use async_trait::async_trait;
use rules::history::{Failure, FailureKind, Retry};
use runtime::settings::ServiceUrl;
use runtime::{Runtime, StartError};
use serde_json::json;

use super::{Provider, code_of};
use crate::https;
use crate::message::Message;

const GATEWAY: &str = "https://gatewayapi.telegram.org";

pub struct TelegramGateway {
    url: String,
    token: String,
    sender: Option<String>,
    callback: Option<String>,
}

impl TelegramGateway {
    pub fn new(runtime: &Runtime) -> Result<Self, StartError> {
        let settings = &runtime.settings.providers.telegram_gateway;
        let default = runtime.environment.get("OTP_TELEGRAM_GATEWAY_URL").unwrap_or(GATEWAY);
        let base = ServiceUrl::base(&settings.base_url, default);
        // Telegram refuses a message whose callback is not HTTPS. Only a stand-in on this machine is without it.
        let ours =
            runtime.public_url().filter(|url| url.starts_with("https://") || base.starts_with("http://"));
        Ok(Self {
            url: format!("{base}/sendVerificationMessage"),
            token: runtime.environment.require("TELEGRAM_GATEWAY_TOKEN")?.to_owned(),
            sender: settings.sender_username.clone(),
            callback: ours.map(|url| format!("{url}/receipts/telegram")),
        })
    }
}

#[async_trait]
impl Provider for TelegramGateway {
    /// With no `checkSendAbility` before it: a send to someone who is not there is refused as quickly, and is free.
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        let code = code_of(message)?;
        if !(4..=8).contains(&code.len()) || !code.bytes().all(|c| c.is_ascii_digit()) {
            return Err(Failure::out_of_reach("carries only 4 to 8 digits"));
        }
        let ttl = message.lasts_seconds.clamp(30, 3600);
        let mut body = json!({"phone_number": message.target.address(), "code": code, "ttl": ttl});
        for (name, value) in [("sender_username", &self.sender), ("callback_url", &self.callback)] {
            if let Some(value) = value {
                body[name] = json!(value);
            }
        }
        let answer = https::exchange(https::post(&self.url)?.bearer_auth(&self.token).json(&body)).await?;
        if let Some(error) = answer.body["error"].as_str() {
            return Err(failure(error));
        }
        let reply = answer.accepted("/error", |_| FailureKind::Declined)?;
        match reply["ok"].as_bool() {
            Some(true) => Ok(https::message_id(&reply["result"]["request_id"])),
            Some(false) => Err(Failure::new(FailureKind::Declined, "not ok")),
            None => Err(Failure::new(FailureKind::Unanswered, "unreadable reply")),
        }
    }
}

/// No error is final, since a text may reach a number that Telegram does not know.
fn failure(error: &str) -> Failure {
    let name: String = error.chars().take_while(|c| c.is_ascii_uppercase() || *c == '_').take(64).collect();
    match error.strip_prefix("FLOOD_WAIT_").and_then(|seconds| seconds.parse().ok()) {
        Some(asked_seconds) => Failure::passing(Retry::AfterThrottle { asked_seconds }, "FLOOD_WAIT"),
        None if name.starts_with("PHONE_NUMBER_") => Failure::out_of_reach(name),
        None => Failure::new(FailureKind::Declined, name),
    }
}
