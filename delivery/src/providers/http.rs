//! Any carrier, behind an endpoint of the team's own. The message goes there as a Standard Webhook.

use std::sync::Arc;

use async_trait::async_trait;
use rules::history::{Failure, FailureKind};
use runtime::{Runtime, StartError};
use serde_json::json;
use uuid::Uuid;

use super::{Provider, required};
use crate::message::Message;
use crate::standard_webhook::Endpoint;

pub struct Http {
    runtime: Arc<Runtime>,
    endpoint: Endpoint,
}

impl Http {
    pub fn new(runtime: &Arc<Runtime>) -> Result<Self, StartError> {
        let url = required(runtime.settings.providers.http.base_url.as_ref(), "http.base_url")?;
        let secret = runtime
            .environment
            .get("OTP_HTTP_PROVIDER_SECRET")
            .map_or("OTP_WEBHOOK_SECRET", |_| "OTP_HTTP_PROVIDER_SECRET");
        Ok(Self { runtime: runtime.clone(), endpoint: Endpoint::new(&url, &runtime.environment, secret)? })
    }
}

#[async_trait]
impl Provider for Http {
    async fn send(&self, message: &Message<'_>) -> Result<String, Failure> {
        let (id, now) = (format!("msg_{}", Uuid::new_v4().simple()), self.runtime.now());
        let filled = |text: &str| (!text.is_empty()).then(|| text.to_owned());
        let data = json!({
            "channel": message.channel,
            "to": message.target.address(),
            "language": message.language,
            "code": message.code.map(|code| code.reveal()),
            "expiresIn": message.lasts_seconds,
            "text": message.text,
            "subject": filled(&message.subject),
            "html": filled(&message.html),
        });
        let body = json!({"type": "message.send", "timestamp": now.rfc3339(), "data": data});
        let answer = self.endpoint.post(&id, &body.to_string(), now).await?;
        match answer.body["error"].as_str().filter(|_| !answer.status.is_success()) {
            Some("bad_target") => Err(Failure::new(FailureKind::BadTarget, "bad_target")),
            Some("opted_out") => Err(Failure::new(FailureKind::OptedOut, "opted_out")),
            _ => answer.accepted("/code", |_| FailureKind::Declined).map(|_| id),
        }
    }
}
