//! Telegram's Bot API. The token is part of each URL, so no URL may reach an error or a log.

use rules::history::Failure;
use runtime::environment::Environment;
use runtime::settings::{ServiceUrl, Settings};
use runtime::{Runtime, StartError, log};
use serde_json::Value;

use crate::https::{self, Answer};

const RETRY_UNLESS_TOLD: u32 = 5;

pub struct Bot {
    url: String,
}

impl Bot {
    /// `None` if Telegram is off.
    pub fn of(runtime: &Runtime) -> Result<Option<Self>, StartError> {
        runtime.telegram_is_on().then(|| Self::new(&runtime.settings, &runtime.environment)).transpose()
    }

    pub fn new(settings: &Settings, environment: &Environment) -> Result<Self, StartError> {
        let default = environment.get("OTP_TELEGRAM_URL").unwrap_or("https://api.telegram.org");
        let token = environment.require("TELEGRAM_BOT_TOKEN")?;
        Ok(Self { url: format!("{}/bot{token}", ServiceUrl::base(&settings.telegram.base_url, default)) })
    }

    pub async fn call(&self, method: &str, body: &Value) -> Result<Answer, Failure> {
        https::exchange(https::post(&format!("{}/{method}", self.url))?.json(body)).await
    }

    /// `Err` is the seconds to wait before trying again. A bot that was blocked has nothing more to do.
    pub async fn send_message(&self, body: &Value) -> Result<(), u32> {
        let answer = self.call("sendMessage", body).await.map_err(|failure| {
            log::note_fault(format!("telegram: {}", failure.detail));
            RETRY_UNLESS_TOLD
        })?;
        let status = answer.status.as_u16();
        if !matches!(status, 200 | 403) {
            log::note_fault(format!("telegram: HTTP {status}"));
        }
        let asked =
            answer.body["parameters"]["retry_after"].as_u64().and_then(|seconds| seconds.try_into().ok());
        if matches!(status, 429 | 500..) { Err(asked.unwrap_or(RETRY_UNLESS_TOLD)) } else { Ok(()) }
    }
}
