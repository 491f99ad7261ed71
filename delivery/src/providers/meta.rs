//! WhatsApp through Meta's Cloud API, with an authentication template.

use async_trait::async_trait;
use rules::history::{Failure, FailureKind, Retry};
use runtime::settings::ServiceUrl;
use runtime::{Runtime, StartError};
use serde_json::{Value, json};

use super::{Provider, code_of, nearest, required};
use crate::https;
use crate::message::Message;

const GRAPH_API: &str = "https://graph.facebook.com/v23.0";

/// Rate limits of the app, the account and the number, which Meta answers with a 400.
const THROTTLES: [u64; 3] = [4, 80_007, 130_429];

pub struct Meta {
    url: String,
    token: String,
    template: String,
    languages: Vec<String>,
}

impl Meta {
    pub fn new(runtime: &Runtime) -> Result<Self, StartError> {
        let settings = &runtime.settings.providers.meta;
        let sender = required(settings.phone_number_id.as_ref(), "meta.phone_number_id")?;
        Ok(Self {
            url: format!("{}/{sender}/messages", ServiceUrl::base(&settings.base_url, GRAPH_API)),
            token: runtime.environment.require("WHATSAPP_TOKEN")?.to_owned(),
            template: required(settings.template.as_ref(), "meta.template")?,
            languages: settings.languages.clone(),
        })
    }

    pub async fn read_phone_number(&self) -> Result<Value, Failure> {
        let request = https::get(self.url.trim_end_matches("/messages"))?.bearer_auth(&self.token);
        https::exchange(request).await?.accepted("/error/code", failure_kind)
    }
}

#[async_trait]
impl Provider for Meta {
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        let code = json!([{"type": "text", "text": code_of(message)?}]);
        let language = nearest(message.locale, self.languages.iter())
            .or(self.languages.first())
            .map_or("en_US", String::as_str);
        let body = json!({
            "messaging_product": "whatsapp",
            "recipient_type": "individual",
            // Meta adds or drops Brazil's and Mexico's extra digit itself.
            "to": message.target.address(),
            "type": "template",
            "template": {
                "name": self.template,
                "language": {"code": language},
                // The code goes twice: in the text, and on the button that copies it.
                "components": [
                    {"type": "body", "parameters": code},
                    {"type": "button", "sub_type": "url", "index": "0", "parameters": code},
                ],
            },
        });
        let answer = https::exchange(https::post(&self.url)?.bearer_auth(&self.token).json(&body)).await?;
        let is_throttle = answer.body["error"]["code"].as_u64().is_some_and(|code| THROTTLES.contains(&code));
        let taken = answer.accepted("/error/code", failure_kind).map_err(|failure| {
            match is_throttle && !failure.is_throttle() {
                true => Failure { retry: Retry::AfterThrottle { asked_seconds: 0 }, ..failure },
                false => failure,
            }
        })?;
        Ok(https::message_id(&taken["messages"][0]["id"]))
    }
}

/// For errors in replies and in receipts. "Not on WhatsApp" (131026) is no bad target: SMS may still reach it.
pub fn failure_kind(code: u64) -> FailureKind {
    match code {
        // The business blocked the person. 131050 stops marketing only, so a code may still go by SMS.
        130_403 => FailureKind::OptedOut,
        _ => FailureKind::Declined,
    }
}
